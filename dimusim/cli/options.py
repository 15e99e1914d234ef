"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from dimusim.collisions.presets import with_preset
from dimusim.support.errors import located

ScenarioFile = Annotated[
    Path, typer.Argument(metavar="SCENARIO.toml", help="The scenario.", show_default=False)
]
ResultFile = Annotated[
    Path, typer.Argument(metavar="OUT.h5", help="A result or a sweep.", show_default=False)
]
Output = Annotated[Path, typer.Option("-o", "--output", help="The file to write.", show_default=False)]
OptionalOutput = Annotated[Path | None, typer.Option("-o", "--output", help="The HDF5 file to write.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help='Change a key, as in beam.momentum="1 GeV". Repeatable.'),
]
Keys = Annotated[list[str] | None, typer.Option("-k", "--key", help="A yield, such as 2P. Repeatable.")]
Atom = Annotated[
    str, typer.Option(help='dimuonium, pionium, pi-K, hydrogen, or { masses = ["1 GeV", "2 GeV"] }.')
]
Screening = Annotated[
    str, typer.Option(help="moliere, salvat, thomas-fermi, yukawa, hartree-fock, or a form-factor file.")
]
Model = Annotated[str, typer.Option(help="born or eikonal.")]
TargetElectrons = Annotated[bool, typer.Option("--target-electrons", help="Add scattering on the electrons.")]
Preset = Annotated[
    str | None, typer.Option(help="full: eikonal, target electrons, Salvat's screening. Other options win.")
]
Momentum = Annotated[str | None, typer.Option(help='The atom\'s momentum, as in "788 MeV".')]
Axis = Annotated[str, typer.Option(help="The quantisation axis: beam or transfer.")]
Method = Annotated[str, typer.Option(help="auto, dewangan, afanasyev-tarasov or alizzi.")]


def overrides(settings: list[str] | None) -> dict[str, Any]:
    """The values of a repeated KEY=VALUE option. Tables for one section or layer are merged."""
    from dimusim.scenario.overrides import merge_assignments

    return merge_assignments(settings or [])


def physics(context: typer.Context, *names: str) -> list[Any]:
    """The values of these options: as typed, or else from --preset, or else their defaults."""
    sources = {name: context.get_parameter_source(name) for name in names}
    typed = {name: context.params[name] for name, by in sources.items() if by and by.name != "DEFAULT"}
    with located("--preset"):
        settings = context.params | with_preset(context.params["preset"], typed)
    return [settings[name] for name in names]


def screening_input(text: str) -> Any:
    """A name, a file, or a TOML table as a scenario would give it."""
    if text.lstrip().startswith("{"):
        return overrides([f"screening={text}"])["screening"]
    return {"file": text} if Path(text).suffix else text


def atom_input(text: str) -> Any:
    """A name, or a TOML table as a scenario would give it."""
    return overrides([f"atom={text}"])["atom"] if text.lstrip().startswith("{") else text


def beta_from(momentum: str, atom: str) -> float:
    from dimusim.atom.species import find_species
    from dimusim.scenario.momentum import parse_spectrum

    species = find_species(atom_input(atom))
    with located("--momentum"):
        return parse_spectrum("momentum", momentum, species, Path())[0].beta_at(0.5)


Scheduler = Annotated[
    str | None,
    typer.Option(
        "--scheduler",
        "--scheduler-file",
        metavar="ADDRESS|FILE",
        help="Run on the Dask cluster with this address or scheduler file.",
    ),
]
Workers = Annotated[int | None, typer.Option(help="Local processes; by default one for each core.")]
WorkerTimeout = Annotated[
    float, typer.Option(metavar="SECONDS", help="Give up when the cluster has had no workers for so long.")
]
