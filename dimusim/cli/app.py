"""The list of commands."""

from typing import Annotated

import typer

from dimusim.cli import calculators, database, decisions, results, scenarios
from dimusim.support.version import __version__

app = typer.Typer(
    help="Excitation, breakup and decay of dimuonium and pionium in foils.",
    epilog="Start with: dimusim example aluminium > s.toml && dimusim run s.toml",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"dimusim {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


for command in (
    scenarios.example,
    scenarios.check,
    scenarios.run,
    scenarios.propagate,
    scenarios.explore,
    results.show,
    results.plot,
    results.report,
    results.merge,
    decisions.optimize,
    decisions.budget,
    decisions.sweep,
    decisions.lifetime,
    calculators.xs,
    calculators.form_factor,
    calculators.validate,
):
    app.command()(command)
app.add_typer(database.app, name="db")
