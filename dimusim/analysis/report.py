"""One self-contained HTML page about a result, a sweep or propagated events."""

import base64
import io
import json
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.resources import files
from typing import TypeAlias

import jinja2

from dimusim.analysis.budget import result_budget
from dimusim.plots import choices, detector, events, yields
from dimusim.plots.choices import budget as draw_budget
from dimusim.plots.style import new_figure
from dimusim.results.budget import Budget, budget_blocks, budget_headline
from dimusim.results.display import Heading, Table, as_html
from dimusim.results.loading import load
from dimusim.results.optimum import candidates_table, optimum_headline
from dimusim.results.propagation import (
    Propagation,
    pair_momenta_of,
    propagation_headline,
    propagation_notes,
    propagation_setup,
    propagation_setup_table,
    propagation_tables,
)
from dimusim.results.result import (
    Result,
    result_checks,
    result_headline,
    result_setup_table,
    result_tables,
    setup_of,
)
from dimusim.results.sweep import Sweep, sweep_checks, sweep_notes, sweep_table
from dimusim.support.errors import InputError
from dimusim.support.files import PathLike, require_writable, write_text
from dimusim.support.version import __version__

_Data: TypeAlias = Result | Sweep | Propagation


def report_page(data: _Data, budget: Budget | None = None) -> str:
    first = data.results[0] if isinstance(data, Sweep) else data
    template = files(__package__).joinpath("report.html").read_text("utf-8")
    return jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined).render(
        title=data.title or "dimusim report",
        **_sections(data),
        **_budget_section(budget, first.warnings),
        figures=list(_figures(_drawings(data))),
        provenance=as_html([_provenance(first)]),
        resolved=json.dumps(first.scenario, indent=2, ensure_ascii=False),
    )


def _budget_section(budget: Budget | None, shown_warnings: Sequence[str]) -> dict[str, object]:
    if budget is None:
        return {"whole_error": "", "budget": "", "budget_figures": []}
    drawing: dict[str, Callable[..., object]] = {
        f"The uncertainty of {budget.key}, part by part": partial(draw_budget, budget)
    }
    notes = "\n".join(f"Warning: {text}" for text in budget.warnings if text not in shown_warnings)
    whole = budget_headline(budget, int(budget.thickness_um.argmax()))
    return {
        "whole_error": as_html([Heading(f"With the whole uncertainty budget: {whole}")]),
        "budget": as_html([*budget_blocks(budget, 10), notes]),
        "budget_figures": list(_figures(drawing)),
    }


def _sections(data: _Data) -> dict[str, object]:
    if not isinstance(data, Propagation):
        return _result_sections(data) if isinstance(data, Result) else _sweep_sections(data)
    return {
        "headline": as_html([Heading(propagation_headline(data))]),
        "warnings": [*data.warnings, *data.notes],
        "scenario": as_html([propagation_setup_table(data)]),
        "comparison": "",
        "yields": as_html([*propagation_tables(data, None, 10), "\n".join(propagation_notes(data))]),
    }


def _result_sections(result: Result) -> dict[str, object]:
    optimum = result.optimum
    headlines = [
        *([optimum_headline(optimum)] if optimum else []),
        f"{result_headline(result)}; truncation error only",
    ]
    return {
        "headline": as_html(map(Heading, headlines)),
        "warnings": [*result.warnings, *result.notes, *(optimum.remarks if optimum else ())],
        "scenario": as_html([result_setup_table(result)]),
        "comparison": as_html([candidates_table(optimum)] if optimum else []),
        "yields": as_html([*result_tables(result, None, 10), "\n".join(result_checks(result))]),
    }


def _sweep_sections(sweep: Sweep) -> dict[str, object]:
    axes = Table((), [(name, "; ".join(labels)) for name, labels in sweep.axes.items()], "Varied")
    return {
        "headline": as_html([Heading(f"A sweep of {len(sweep.results)} points")]),
        "warnings": [*sweep.warnings, *sweep_notes(sweep)],
        "scenario": as_html([result_setup_table(sweep.results[0])._replace(caption="The first point"), axes]),
        "comparison": "",
        "yields": as_html([sweep_table(sweep, ["survived", "excited"], 1), "\n".join(sweep_checks(sweep))]),
    }


def _event_drawings(data: Propagation) -> dict[str, Callable[..., object]]:
    drawings: dict[str, Callable[..., object]] = {
        "Outcomes, with one standard deviation": partial(events.shares, data),
        "The atoms' momenta": partial(events.momenta, data),
        "How far the atoms fly": partial(events.flight_lengths, data, ["breakup", "annihilated"]),
    }
    k, weights = pair_momenta_of(data)
    if k.any() and weights.sum():
        drawings["The relative momentum of the breakup pairs"] = partial(
            events.pair_momenta, k, weights=weights
        )
    return drawings


def _drawings(data: _Data) -> dict[str, Callable[..., object]]:
    """What draws each figure on given axes, by caption."""
    if isinstance(data, Propagation):
        return _event_drawings(data)
    if isinstance(data, Sweep):
        keys = ("breakup", "excited")
        return {f"{key.capitalize()} at each point": partial(choices.sweep, data, key) for key in keys}
    drawings: dict[str, Callable[..., object]] = {}
    if data.optimum is not None:
        drawings["The candidate foils, each with its best thickness"] = partial(
            choices.candidates, data.optimum
        )
    shown: dict[str, tuple[object, Callable[..., object]]] = {
        "Outcomes, from the master equation": (True, yields.outcomes),
        "Populations of the lowest levels": (True, yields.populations),
        "The two solvers compared; the band is two standard deviations": (data.monte_carlo, yields.pulls),
        "Populations by level, at the greatest thickness": (True, yields.population_map),
        "Where the atoms annihilate": (True, detector.vertices),
        "Where the atoms break up": (True, detector.breakup_depth),
        "X-rays emitted inside the stack": (data.n_max > 1, detector.xrays),
    }
    return drawings | {caption: partial(draw, data) for caption, (applies, draw) in shown.items() if applies}


def _figures(drawings: dict[str, Callable[..., object]]) -> Iterator[tuple[str, str]]:
    """The caption of each figure, and its image as a data URL."""
    for caption, draw in drawings.items():
        image, (figure, ax) = io.BytesIO(), new_figure()
        with warnings.catch_warnings():
            # A letter that the font lacks still shows in the heading.
            warnings.filterwarnings("ignore", "Glyph")
            draw(ax=ax)
            figure.savefig(image, format="svg", metadata={"Date": None})
        yield caption, f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"


def _provenance(result: Result | Propagation) -> Table:
    if isinstance(result, Result):
        setup, seeds = setup_of(result), result.seeds
    else:
        setup, seeds = propagation_setup(result), (result.seed,)
    rows = [
        ("Calculated by", f"dimusim {result.code_version}"),
        ("Page written by", f"dimusim {__version__}"),
        ("Seed", ", ".join(map(str, seeds))),
        ("Cross sections", setup.physics.database or "built on demand"),
        ("Theory", 'Alizzi, Sen and Silagadze, "Alternative implementation of atomic form factors"'),
    ]
    return Table((), rows)


def report(
    source: Result | Sweep | Propagation | PathLike,
    output: PathLike,
    *,
    key: str | None = None,
    budget: bool = True,
) -> None:
    """Write one self-contained HTML page with the set-up, yields, errors, figures, warnings and provenance.

    Args:
        source: A result, a sweep, a propagation, or the file of one.
        output: The page to write.
        key: The yield whose uncertainty budget is shown: by default the breakup, or what was optimised.
        budget: False leaves out the budget, for which a result's scenario is solved about ten more times.
            Sweeps and propagations have none.

    Raises:
        InputError: If `source` cannot be read, `output` cannot be written, or `key` has no budget.
    """
    require_writable(output, None if isinstance(source, Result | Sweep | Propagation) else source)
    data = source if isinstance(source, Result | Sweep | Propagation) else load(source)
    if key is not None and not (budget and isinstance(data, Result)):
        raise InputError("the key chooses a budget's yield, and this page has no budget. Leave the key out.")
    shown = result_budget(data, key) if budget and isinstance(data, Result) else None
    write_text(output, report_page(data, shown))
