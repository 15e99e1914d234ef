"""Commands that read results."""

from pathlib import Path
from typing import Annotated

import typer

import dimusim
from dimusim.cli.options import Keys, Output, ResultFile
from dimusim.support.errors import InputError, choose, located
from dimusim.support.files import replacing, require_writable


def show(
    result: ResultFile,
    output_format: Annotated[str, typer.Option("--format", help="table, csv or json.")] = "table",
    keys: Keys = None,
    rows: Annotated[int | None, typer.Option(min=1, help="The most scan points in a table.")] = None,
    by_layer: Annotated[
        bool, typer.Option("--by-layer", help="In CSV and JSON: each key in each layer.")
    ] = False,
) -> None:
    """Print a result or a sweep as a table, CSV or JSON."""
    output_format = choose(output_format, ("table", "csv", "json"), "format")
    if by_layer and output_format == "table":
        raise InputError("--by-layer is for exports. Add --format csv, or --format json.")
    data = dimusim.load(result)
    if output_format == "table":
        print(data.summary(keys, rows or (5 if isinstance(data, dimusim.Sweep) else None)))
    else:
        print((data.to_csv if output_format == "csv" else data.to_json)(keys=keys, by_layer=by_layer), end="")


def plot(
    output: Output,
    result: Annotated[Path | None, typer.Argument(metavar="OUT.h5", help="A result or a sweep.")] = None,
    kind: Annotated[
        str,
        typer.Option(
            help="outcomes, populations, depth, pulls, map, vertices, breakup-depth, xrays, matrix, "
            "budget, candidates, vertices-by-layer; of events also pairs, q-longitudinal, q-transverse, "
            "momenta, r-z and x-y; or form-factors, which needs no file and takes keys "
            "such as 1S:2P+1."
        ),
    ] = "outcomes",
    keys: Keys = None,
) -> None:
    """Draw a figure as PNG, PDF or SVG."""
    with located(output):
        image_format = choose(output.suffix[1:], ("png", "pdf", "svg"), "file ending")
    path = require_writable(output, result)
    from dimusim.analysis.figures import make_figure

    figure = make_figure(None if result is None else dimusim.load(result), kind, keys)
    with replacing(path) as temporary:
        figure.savefig(temporary, format=image_format, dpi=200)


def report(
    result: ResultFile,
    output: Output,
    key: Annotated[
        str | None,
        typer.Option("-k", "--key", help="The budget's yield. By default the first signal, or the breakup."),
    ] = None,
    budget: Annotated[bool, typer.Option(help="Calculate and draw a result's uncertainty budget.")] = True,
) -> None:
    """Write one self-contained HTML page."""
    dimusim.report(result, output, key=key, budget=budget)


def merge(results: Annotated[list[Path], typer.Argument(metavar="RUN.h5...")], output: Output) -> None:
    """Add up independent runs of one scenario."""
    print(dimusim.merge(results, output).summary())
