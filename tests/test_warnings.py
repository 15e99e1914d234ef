"""Of similar warnings and notes, a sweep keeps the worst."""

import itertools
import warnings

import pytest

import dimusim
from dimusim.analysis import sweeping
from dimusim.results.version_1 import recover_warning
from dimusim.support.errors import worst_of_each
from helpers import foil

MOMENTA = ["60 MeV", "20 MeV", "40 MeV"]
SLOW = foil("Pb", "1 um", n_max=2, physics={"target_electrons": True})


@pytest.fixture(scope="module")
def worst():
    slowest = dimusim.run(SLOW, overrides={"beam.momentum": "20 MeV"})
    assert len(slowest.warnings) >= 3
    assert slowest.notes
    return slowest


@pytest.mark.parametrize("processes", [1, 2])
@pytest.mark.slow
def test_the_worst_is_kept_by_workers_files_and_summaries(worst, processes, tmp_path):
    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always")
        sweep = dimusim.sweep(SLOW, tmp_path / "out.h5", axes={"beam.momentum": MOMENTA}, workers=processes)
    loaded = dimusim.load(tmp_path / "out.h5")
    assert sweep.warnings == loaded.warnings == worst.warnings
    assert tuple(str(one.message) for one in issued if one.category is dimusim.ModelWarning) == worst.warnings
    assert loaded.summary().count("Left out") == 1
    assert worst.notes[0] in loaded.summary()


def test_the_worst_is_kept_by_the_journal(worst, tmp_path, monkeypatch):
    run_point, calls = sweeping.run_point, itertools.count()
    monkeypatch.setattr(sweeping, "run_point", lambda *job: 1 / 0 if next(calls) == 2 else run_point(*job))
    with pytest.raises(ZeroDivisionError):
        dimusim.sweep(SLOW, tmp_path / "out.h5", axes={"beam.momentum": MOMENTA}, workers=1)
    resumed = dimusim.sweep(SLOW, tmp_path / "out.h5", axes={"beam.momentum": MOMENTA}, workers=1)
    assert (resumed.warnings, next(calls)) == (worst.warnings, 4)


def test_the_worst_is_found_in_the_plain_texts_of_format_1(worst):
    results = dimusim.sweep(SLOW, axes={"beam.momentum": MOMENTA}, workers=1).results
    texts = [str(text) for one in results for text in (*one.warnings, *one.notes)]
    assert worst_of_each(map(recover_warning, texts)) == (*worst.warnings, *worst.notes)


@pytest.mark.parametrize(
    "analysis",
    [
        dimusim.run,
        lambda scenario: dimusim.breakup_against_lifetime(scenario, [1000]),
        lambda scenario: dimusim.lifetime_from_breakup(scenario, 0.999),
    ],
)
def test_a_warning_from_the_inside_of_a_thick_foil_is_kept(analysis):
    """No excited atom enters this foil, and none leaves it."""
    scenario = foil("Pb", "200 um", n_max=3, momentum="50 GeV", physics={"coherence": True})
    with pytest.warns(dimusim.ModelWarning) as caught:
        analysis(scenario)
    assert any("keep their phases" in str(one.message) for one in caught)
