"""X-ray errors against the scatter that independent runs really have."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import dimusim
from dimusim import simulation
from dimusim.results.statistics import GeometricPhotonCounts, PhotonCounts
from dimusim.results.yields import pulls
from dimusim.scenario.source import read_source
from dimusim.validity import Verdict
from helpers import DATA, assert_close, foil, stack

PHOTONS = np.arange(30)
LAWS = {
    "at most one": lambda p: [1 - p, p],
    "Poisson": lambda p: stats.poisson.pmf(PHOTONS, p),
    "geometric": lambda p: stats.geom.pmf(PHOTONS + 1, 1 / (1 + p)),
    "one, and rarely two": lambda p: [0, 1 - p, p],
    "rare, but then often repeated": lambda p: [1 - p, *p * stats.geom.pmf(PHOTONS + 1, 0.85)],
}
# 2P decays in each gap, and each foil excites the atom again.
REPEATING = stack(*[("vacuum", "30 mm"), ("Al", "15 um")] * 4, n_max=2, initial="2P", lifetime="1 ns")
LINE = "xray:2-1"


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("atoms", [30, 10_000])
def test_the_interval_covers_whatever_law_the_photons_follow(law, atoms):
    generator, runs = np.random.default_rng(1), 4000
    for rare in (0.3, 1, 2, 4, 9, 25):
        chances = np.array(LAWS[law](rare / atoms))
        k = np.arange(len(chances))
        drawn, truth = generator.multinomial(atoms, chances / chances.sum(), runs), chances @ k
        sums, repeats = np.unique([drawn @ k, drawn @ k**2], axis=1, return_counts=True)
        low, high = PhotonCounts(*sums, atoms).interval(0.95)
        assert repeats[(low <= truth) & (truth <= high)].sum() / runs > 0.94, rare


def test_many_counts_give_the_usual_interval():
    counts = PhotonCounts(np.array([1_200_000]), np.array([2_000_000]), 10**6)
    error = np.sqrt((2 - 1.2**2) / 10**6)
    assert_close(counts.error(), error, rtol=1e-5)
    assert_close((np.ravel(counts.interval(0.95)) - 1.2) / error, [-1.96, 1.96], rtol=0.01)


def test_a_line_that_nearly_every_atom_emits_once():
    result = dimusim.run(foil("vacuum", "50 mm", n_max=2, atoms=10_000, initial="2P"))
    share = result.exact[LINE]
    assert_close(result.monte_carlo.error(LINE), np.sqrt(share * (1 - share) / 10_000), rtol=0.05)
    assert_close(result.monte_carlo.error(LINE), 0.0022, rtol=0.05)


def test_no_photon_where_a_few_are_expected():
    none, expected = np.array([0]), np.array([3.84e-4])
    for counts in (PhotonCounts(none, none, 10_000), GeometricPhotonCounts(none, 10_000)):
        assert round(stats.norm.ppf(counts.tails(expected)[1][0]), 1) == -2.0


@pytest.fixture(scope="module")
def runs():
    scan = {"layer.2.thickness": ["3 um", "15 um"], "output.depth_bins": 2, "monte_carlo.atoms": 200}
    scenario = read_source(REPEATING, scan).parse()
    solution = simulation.solve_exactly(scenario)
    with pytest.MonkeyPatch.context() as patch:  # it is the same for every seed
        patch.setattr(simulation, "solve_exactly", lambda *_: solution)
        patch.setattr(simulation, "beam_verdict", lambda _: Verdict((), ()))
        return [simulation.solve(replace(scenario, seed=seed)) for seed in range(120)]


@pytest.mark.parametrize("view", [lambda y: y, lambda y: y.layers, lambda y: y.depth])
def test_errors_intervals_and_pulls_match_the_scatter_between_seeds(runs, view):
    truth = view(runs[0].exact)[LINE]
    counted = [view(one.monte_carlo) for one in runs]
    common = truth > 0.05
    scatter = np.sqrt(np.mean([(one[LINE] - truth) ** 2 for one in counted], axis=0))
    assert_close(np.mean([one.error(LINE) for one in counted], axis=0)[common], scatter[common], rtol=0.2)
    intervals = [one.interval(LINE) for one in counted]
    assert np.mean([((low <= truth) & (truth <= high))[truth > 1e-3] for low, high in intervals]) > 0.93
    assert 0.7 < np.std([pulls(view(runs[0].exact), one, LINE)[common] for one in counted]) < 1.1


def test_merged_and_loaded_results_keep_the_spread(runs, tmp_path):
    merged = dimusim.merge(runs, tmp_path / "all.h5").monte_carlo
    typical = np.mean([one.monte_carlo.error(LINE) for one in runs], axis=0)
    assert_close(merged.error(LINE), typical / np.sqrt(len(runs)), rtol=0.03)
    assert_close(dimusim.load(tmp_path / "all.h5").monte_carlo.depth.error(LINE), merged.depth.error(LINE))


def test_a_file_without_squares_keeps_its_errors(tmp_path):
    dimusim.load(DATA / "formats" / "result-1.h5").save(tmp_path / "again.h5")
    counted = dimusim.load(tmp_path / "again.h5").monte_carlo
    mean = (counted.counts(LINE) + 0.5) / counted.atoms
    assert_close(counted.error(LINE), np.sqrt(mean * (1 + mean) / counted.atoms), rtol=1e-12)
