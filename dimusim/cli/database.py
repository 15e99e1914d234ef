"""Commands for database files."""

from pathlib import Path
from typing import Annotated

import typer

import dimusim
from dimusim.cli import options
from dimusim.collisions.names import DEFAULT_MODEL_NAME
from dimusim.support import limits
from dimusim.support.errors import InputError, located
from dimusim.support.files import require_writable

app = typer.Typer(help="Build and inspect database files.", no_args_is_help=True, rich_markup_mode=None)


@app.command()
def build(
    context: typer.Context,
    output: options.Output,
    elements: Annotated[list[str] | None, typer.Argument(help="Symbols, names or Z.")] = None,
    n_max: Annotated[int, typer.Option(help="The highest shell.")] = 10,
    atom: options.Atom = "dimuonium",
    screening: options.Screening = "moliere",
    model: options.Model = DEFAULT_MODEL_NAME,
    target_electrons: options.TargetElectrons = False,
    coherence: Annotated[
        bool, typer.Option("--coherence", help="Add the amplitudes for interference.")
    ] = False,
    preset: options.Preset = None,
    momentum: options.Momentum = None,
    scenario: Annotated[Path | None, typer.Option(help="Build just what this scenario needs.")] = None,
) -> None:
    """Write form factors and cross sections to a file."""
    from dimusim.collisions.models import find_model

    screening, model, target_electrons = options.physics(context, "screening", "model", "target_electrons")
    if scenario is not None:
        if elements or coherence or preset or (n_max, atom, screening, model, target_electrons) != _DEFAULTS:
            raise InputError("--scenario gives the elements and the physics. Leave out the other choices.")
        _build_for(scenario, momentum, output)
    elif find_model(model).all_orders and momentum is None:
        raise InputError(f'{model} tables depend on the velocity. Give --momentum "788 MeV", or --scenario.')
    else:
        dimusim.build_database(
            elements or [],
            output,
            n_max,
            beta=1.0 if momentum is None else options.beta_from(momentum, atom),
            atom=options.atom_input(atom),
            screening=options.screening_input(screening),
            model=model,
            target_electrons=target_electrons,
            coherence=coherence or None,
            preset=preset or "paper",
        )
    info(output)


_DEFAULTS = (10, "dimuonium", "moliere", DEFAULT_MODEL_NAME, False)


def _build_for(scenario: Path, slowest_momentum: str | None, output: Path) -> None:
    """A scenario for events has no momentum, so eikonal tables need that of its slowest atom."""
    from dimusim.collisions.models import find_model
    from dimusim.database.file import write_database
    from dimusim.inputs.numbers import require_range
    from dimusim.inputs.units import MOMENTUM, parse_quantity
    from dimusim.scenario.planning import tables_for_atoms
    from dimusim.scenario.source import read_source

    parsed = read_source(scenario).parse(needs_momentum=False)
    if slowest_momentum is not None:
        if parsed.beam.has_momentum:
            raise InputError("--scenario gives the momentum. Leave out --momentum.")
        with located("--momentum"):
            beta_gamma = parse_quantity(slowest_momentum, MOMENTUM) / parsed.beam.species.mass_mev
            tables = tables_for_atoms(parsed, require_range(beta_gamma, limits.BETA_GAMMA, "beta gamma"))
    elif parsed.beam.has_momentum or not find_model(parsed.physics.model).all_orders:
        tables = parsed.needed_tables()
    else:
        raise InputError(
            f"{parsed.physics.model} tables depend on the velocity, and the scenario has no momentum. "
            'Give that of the slowest atom, as in --momentum "1 GeV".'
        )
    write_database(
        require_writable(output, scenario, *set(parsed.input_files) - {parsed.database}),
        tables,
        parsed.physics.n_max,
        parsed.is_coherent,
    )


@app.command()
def info(database: Annotated[Path, typer.Argument(metavar="TABLES.h5", help="The database.")]) -> None:
    """Say what a database holds."""
    print(dimusim.open_database(database).summary())
