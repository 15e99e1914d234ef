"""One self-contained HTML page about a result or a sweep."""

import base64
import io
import json
import warnings
from collections.abc import Iterator
from importlib.resources import files

import jinja2

from dimusim.analysis.plots.figures import make_figure
from dimusim.results import summary
from dimusim.results.description import describe
from dimusim.results.loading import load
from dimusim.results.result import Result
from dimusim.results.sweep import Sweep
from dimusim.support.display import Heading, Table, as_html
from dimusim.support.files import PathLike, require_writable, write_text
from dimusim.support.version import __version__


def report(source: Result | Sweep | PathLike, output: PathLike) -> None:
    """Write a page with the scenario, headline yields, figures, warnings and provenance, all in one file."""
    require_writable(output, None if isinstance(source, Result | Sweep) else source)
    data: Result | Sweep = source if isinstance(source, Result | Sweep) else load(source)
    first = data if isinstance(data, Result) else data.results[0]
    template = files(__package__).joinpath("report.html").read_text("utf-8")
    page = jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined).render(
        title=data.title or "dimusim report",
        **(_result_sections(data) if isinstance(data, Result) else _sweep_sections(data)),
        figures=list(_figures(data)),
        provenance=as_html([_provenance(first)]),
        resolved=json.dumps(first.scenario, indent=2, ensure_ascii=False),
    )
    write_text(output, page)


def _result_sections(result: Result) -> dict[str, object]:
    optimum = result.optimum
    headlines = [*([optimum._headline()] if optimum else []), summary.headline(result)]
    return {
        "headline": as_html(map(Heading, headlines)),
        "cautions": [*result.warnings, *result.notes, *(optimum.remarks if optimum else ())],
        "scenario": as_html([describe(result.scenario, result.seeds)]),
        "comparison": as_html(optimum._tables() if optimum else []),
        "yields": as_html([*summary.tables(result, None, 10), "\n".join(summary.checks(result))]),
    }


def _sweep_sections(sweep: Sweep) -> dict[str, object]:
    axes = Table((), [(name, "; ".join(labels)) for name, labels in sweep.axes.items()], "Varied")
    return {
        "headline": as_html([Heading(f"A sweep of {len(sweep.results)} points")]),
        "cautions": [*sweep.warnings, *sweep._notes()],
        "scenario": as_html([describe(sweep.results[0].scenario)._replace(caption="The first point"), axes]),
        "comparison": "",
        "yields": as_html([sweep._table(["survived", "excited"], 1), "\n".join(sweep._checks())]),
    }


def _figures(data: Result | Sweep) -> Iterator[tuple[str, str]]:
    """(caption, image as a data URL)."""
    wanted: list[tuple[str, str, list[str] | None]]
    if isinstance(data, Sweep):
        wanted = [("outcomes", f"{key.capitalize()} at each point", [key]) for key in ("breakup", "excited")]
    else:
        shown = {
            "candidates": (data.optimum, "The candidate foils, each with its best thickness"),
            "outcomes": (True, "Outcomes, from the master equation"),
            "populations": (True, "Populations of the lowest levels"),
            "pulls": (data.monte_carlo, "The two solvers compared; the band is two standard deviations"),
            "map": (True, "Populations by level, at the greatest thickness"),
            "vertices": (True, "Where the atoms annihilate"),
            "breakup-depth": (True, "Where the atoms break up"),
            "xrays": (data.n_max > 1, "X-rays emitted inside the stack"),
        }
        wanted = [(kind, caption, None) for kind, (applies, caption) in shown.items() if applies]
    for kind, caption, keys in wanted:
        image = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", "Glyph"
            )  # a letter that the font lacks still shows in the heading
            make_figure(data, kind, keys).savefig(image, format="svg", metadata={"Date": None})
        yield caption, f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"


def _provenance(result: Result) -> Table:
    rows = [
        ("Calculated by", f"dimusim {result.code_version}"),
        ("Page written by", f"dimusim {__version__}"),
        ("Seed", ", ".join(map(str, result.seeds))),
        ("Cross sections", result.scenario["physics"].get("database", "built on demand")),
        ("Theory", 'Alizzi, Sen and Silagadze, "Alternative implementation of atomic form factors"'),
    ]
    return Table((), rows)
