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
from dimusim.plots.vertex_map import vertex_map
from dimusim.results.budget import Budget, budget_blocks, budget_headline
from dimusim.results.display import Heading, Paragraph, Table, as_html, count_text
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
    signal_tables,
    thickest_point,
)
from dimusim.results.setup import volume_names
from dimusim.results.sweep import Sweep, signal_keys, sweep_checks, sweep_notes, sweep_table
from dimusim.support.errors import InputError
from dimusim.support.files import PathLike, require_writable, write_text
from dimusim.support.version import __version__

_Data: TypeAlias = Result | Sweep | Propagation


_LIMITS = (
    "Atoms fly straight at constant momentum. The target is a gas of free atoms. Spin flip, magnetic terms, "
    "the size of the nucleus, the longitudinal momentum transfer and interference between shells are left "
    "out."
)
_LIMITS_OF_PRODUCTS = (
    "Products: pairs come from Born's amplitudes in every model, and far above n = 10 from scaled ones. "
    "Decays have no radiative corrections, and are isotropic unless the beam is polarised. Products lose no "
    "energy, and are neither bent nor absorbed. Errors are statistical: `dimusim budget` gives those of the "
    "model, for a stack of layers."
)
_LIMITS_OF_LAYERS = (
    "Geometry: the layers are planes or cylinders without end, and nothing is followed behind the last."
)
_LIMITS_OF_VOLUMES = (
    "Geometry: the field is uniform, and left out in solids and liquids. "
    "An atom that leaves the world has survived."
)


_EMPTY_SECTIONS: dict[str, object] = {
    "comparison": "",
    "checks": "",
    "limits": [_LIMITS],
    "check_figures": [],
}


def report_page(data: _Data, budget: Budget | None = None) -> str:
    first = data.results[0] if isinstance(data, Sweep) else data
    template = files(__package__).joinpath("report.html").read_text("utf-8")
    return jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined).render(
        title=data.title or "dimusim report",
        **_EMPTY_SECTIONS | _sections(data, budget),
        **_budget_section(budget, first.warnings),
        figures=list(_figures(_drawings(data))),
        provenance=as_html([_provenance(first)]),
        resolved=json.dumps(first.scenario, indent=2, ensure_ascii=False),
    )


def _budget_section(budget: Budget | None, shown_warnings: Sequence[str]) -> dict[str, object]:
    if budget is None:
        return {"budget": "", "budget_figures": []}
    drawing: dict[str, Callable[..., object]] = {
        f"The uncertainty of {budget.key}, part by part": partial(draw_budget, budget)
    }
    notes = "\n".join(f"Warning: {text}" for text in budget.warnings if text not in shown_warnings)
    return {
        "budget": as_html([*budget_blocks(budget, 10), notes]),
        "budget_figures": list(_figures(drawing)),
    }


def _sections(data: _Data, budget: Budget | None) -> dict[str, object]:
    if not isinstance(data, Propagation):
        return _result_sections(data, budget) if isinstance(data, Result) else _sweep_sections(data)
    geometry = _LIMITS_OF_VOLUMES if volume_names(propagation_setup(data)) else _LIMITS_OF_LAYERS
    return {
        "headline": as_html(
            [Heading(propagation_headline(data)), "The error is that of the sample and its flights."]
        ),
        "warnings": [*data.warnings, *data.notes],
        "scenario": as_html([propagation_setup_table(data)]),
        "yields": as_html([*propagation_tables(data, None, 10), "\n".join(propagation_notes(data))]),
        "limits": [_LIMITS, _LIMITS_OF_PRODUCTS, geometry],
    }


def _result_sections(result: Result, budget: Budget | None) -> dict[str, object]:
    optimum = result.optimum
    headline: list[Paragraph] = [
        Heading(result_headline(result)),
        "That is the error of the truncation alone.",
    ]
    if budget is not None:
        headline = [
            Heading(budget_headline(budget, int(budget.thickness_um.argmax()))),
            "With the whole uncertainty budget.",
        ]
        if result.produced is not None:
            headline[1] = (
                "With the whole uncertainty budget, of "
                f"{count_text(result.produced[thickest_point(result)])} atoms made."
            )
    compared: dict[str, Callable[..., object]] = {
        "The band is two standard deviations": partial(yields.pulls, result)
    }
    note = "The errors in these tables are of the truncation in n alone."
    return {
        "headline": as_html([*([Heading(optimum_headline(optimum))] if optimum else []), *headline]),
        "warnings": [*result.warnings, *result.notes, *(optimum.remarks if optimum else ())],
        "scenario": as_html([result_setup_table(result)]),
        "comparison": as_html([candidates_table(optimum)] if optimum else []),
        "yields": as_html([*signal_tables(result), *result_tables(result, None, 10), note]),
        "checks": as_html(["\n".join(result_checks(result))]),
        "check_figures": list(_figures(compared)) if result.monte_carlo else [],
    }


def _sweep_sections(sweep: Sweep) -> dict[str, object]:
    axes = Table((), [(name, "; ".join(labels)) for name, labels in sweep.axes.items()], "Varied")
    return {
        "headline": as_html([Heading(f"A sweep of {len(sweep.results)} points")]),
        "warnings": [*sweep.warnings, *sweep_notes(sweep)],
        "scenario": as_html([result_setup_table(sweep.results[0])._replace(caption="The first point"), axes]),
        "yields": as_html([sweep_table(sweep, ["survived", "excited"], 1)]),
        "checks": as_html(["\n".join(sweep_checks(sweep))]),
    }


def _event_drawings(data: Propagation) -> dict[str, Callable[..., object]]:
    k, weights = pair_momenta_of(data)
    has_pairs, geometry = k.any() and weights.sum(), propagation_setup(data).geometry
    is_round = geometry is not None and geometry.shape != "planes"
    shown: dict[str, tuple[object, Callable[..., object]]] = {
        "Outcomes, with one standard deviation": (True, events.shares),
        "The chance of each outcome": (True, events.momenta),
        "How far the atoms fly": (True, partial(events.flight_lengths, outcomes=["breakup", "annihilated"])),
        "The vertices from the side": (True, vertex_map),
        "The vertices along the beam": (is_round, partial(vertex_map, view="x-y")),
        "The relative momentum of the breakup pairs": (has_pairs, events.pair_momenta),
        "The pairs' Q along their flight": (has_pairs, events.relative_momenta),
        "The pairs' Q across their flight": (has_pairs, partial(events.relative_momenta, part="transverse")),
        "X-rays in the laboratory": (events.has_product_column(data, "xray_kev"), events.xray_spectrum),
    }
    return {caption: partial(draw, data) for caption, (applies, draw) in shown.items() if applies}


def _drawings(data: _Data) -> dict[str, Callable[..., object]]:
    """What draws each figure on given axes, by caption."""
    if isinstance(data, Propagation):
        return _event_drawings(data)
    if isinstance(data, Sweep):
        keys = (*signal_keys(data)[:2], "breakup", "excited")
        return {f"{key[0].upper()}{key[1:]} at each point": partial(choices.sweep, data, key) for key in keys}
    drawings: dict[str, Callable[..., object]] = {}
    if data.optimum is not None:
        drawings["The candidate foils, each with its best thickness"] = partial(
            choices.candidates, data.optimum
        )
    shown: dict[str, tuple[object, Callable[..., object]]] = {
        "Outcomes, from the master equation": (True, yields.outcomes),
        "Populations of the lowest levels": (True, yields.populations),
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
        key: The yield whose uncertainty budget is shown: by default what was optimised, or the first signal,
            or the breakup.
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
