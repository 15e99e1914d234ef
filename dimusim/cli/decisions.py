"""Commands that vary a scenario."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import dimusim
from dimusim.cli.options import (
    OptionalOutput,
    Output,
    ScenarioFile,
    Scheduler,
    Settings,
    Workers,
    WorkerTimeout,
    overrides,
)
from dimusim.inputs.numbers import parse_number
from dimusim.parallel import WORKER_TIMEOUT_S
from dimusim.results.display import Table, as_text, number
from dimusim.support.errors import InputError, located


def optimize(
    scenario: ScenarioFile,
    maximize: Annotated[
        str | None, typer.Option(metavar="KEY", help="The yield to maximise, such as 2P.")
    ] = None,
    reach: Annotated[
        str | None, typer.Option(metavar="KEY=VALUE", help="A yield to reach: breakup=0.5.")
    ] = None,
    materials: Annotated[
        list[str] | None,
        typer.Option(
            "-m", "--materials", help='Candidates, as in Be,Al,Pb or "C2H4@0.94 g/cm3". Repeatable.'
        ),
    ] = None,
    layer: Annotated[
        str | None,
        typer.Option(
            help="What to vary: 3, or together 1,3 or all or a group's layer.1.layers.2. "
            "By default the scanned layer, or the only foil with its repeats."
        ),
    ] = None,
    between: Annotated[
        tuple[str, str] | None, typer.Option(metavar="THIN THICK", help="Search this range only.")
    ] = None,
    produced: Annotated[str | None, typer.Option(help="Atoms produced, for expected counts.")] = None,
    output: OptionalOutput = None,
    settings: Settings = None,
) -> None:
    """Find the best thickness, and compare materials."""
    goal: Any = None
    if reach is not None:
        goal = reach.rpartition("=")[::2]
        if not all(goal):
            raise InputError(f"--reach {reach!r} is not KEY=VALUE. Write it like --reach breakup=0.5.")
    with located("--produced"):
        atoms = None if produced is None else parse_number(produced)
    optimum = dimusim.optimize(
        scenario,
        output,
        maximize=maximize,
        reach=goal,
        materials=[candidate for text in materials or [] for candidate in _candidates(text)],
        layer=layer,
        produced=atoms,
        overrides=overrides(settings),
        **_given(between=between),
    )
    print(replace(optimum, warnings=()).summary())  # the warnings have gone to stderr


def _given(**options: Any) -> dict[str, Any]:
    """The options that the user gave. The Python functions hold the defaults of the others."""
    return {name: value for name, value in options.items() if value is not None}


def _candidates(text: str) -> list[dict[str, str]]:
    from dimusim.matter.named_materials import spelling_of

    names: list[str] = []
    for piece in text.split(","):
        joined = f"{names[-1]},{piece}" if names else ""
        # Commas also stand in some of NIST's names, and in decimals.
        is_one_name = "," in (spelling_of(joined.partition("@")[0]) or "") and "@" not in names[-1]
        if is_one_name or re.search(r"@\s*\d+,\d[^,]*$|^\s*(1,2|N,N)-[^,]*$", joined):
            names[-1] = joined
        else:
            names.append(piece)
    return [dict(zip(("material", "density"), name.split("@", 1), strict=False)) for name in names]


def budget(
    source: Annotated[Path, typer.Argument(metavar="SCENARIO.toml|OUT.h5", help="A scenario or a result.")],
    key: Annotated[str | None, typer.Option("-k", "--key", help="The yield, if not the breakup.")] = None,
    layer: Annotated[int | None, typer.Option(help="Count the yield in this layer alone.")] = None,
    settings: Settings = None,
) -> None:
    """Print a yield with its total error, and each part of that."""
    found = dimusim.uncertainty_budget(source, layer=layer, overrides=overrides(settings), **_given(key=key))
    print(replace(found, warnings=()).summary())  # the warnings have gone to stderr


def sweep(
    scenario: ScenarioFile,
    output: Output,
    axes: Annotated[
        list[str] | None,
        typer.Option("--axis", metavar="KEY=A,B", help="An axis, beside those of [sweep]. Repeatable."),
    ] = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    worker_timeout: WorkerTimeout = WORKER_TIMEOUT_S,
    settings: Settings = None,
) -> None:
    """Run a grid over any scenario keys. An interrupted sweep resumes."""
    from dimusim.scenario.overrides import parse_assignment

    written = dict(parse_assignment(text, "--axis") for text in axes or [])
    if len(written) < len(axes or []):
        raise InputError(
            "--axis names one key twice. Give all its values at once, as in beam.spin=ortho,para."
        )
    grid = {
        key: values if isinstance(values, list) else [part.strip() for part in str(values).split(",")]
        for key, values in written.items()
    }
    done = dimusim.sweep(
        scenario,
        output,
        axes=grid,
        scheduler=scheduler,
        workers=workers,
        worker_timeout=worker_timeout,
        overrides=overrides(settings),
    )
    quiet = tuple(replace(result, warnings=()) for result in done.results)  # they have gone to stderr
    print(replace(done, results=quiet).summary())


def lifetime(
    scenario: ScenarioFile,
    breakup: Annotated[float | None, typer.Option(help="A measured breakup probability, to invert.")] = None,
    errors: Annotated[
        list[float] | None, typer.Option("--error", help="Its error; twice for minus and plus.")
    ] = None,
    at: Annotated[
        list[str] | None, typer.Option(help='A lifetime to tabulate, as in "3 fs". Repeatable.')
    ] = None,
    settings: Settings = None,
) -> None:
    """Give breakup against the lifetime, or the inverse."""
    from dimusim.inputs.units import TIME, parse_quantity
    from dimusim.results.display import time_text
    from dimusim.scenario.source import read_source
    from dimusim.validity import correction_notes

    changes, fs = overrides(settings), TIME.factors["fs"]
    if errors and breakup is None:
        raise InputError("--error belongs to a measurement. Give it with --breakup.")
    base = read_source(scenario, changes).parse()
    if at or breakup is None:
        with located("--at"):
            seconds = [parse_quantity(text, TIME) for text in at or []]
        if not seconds:
            own = base.beam.lifetime_s
            seconds = [own * factor for factor in (0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 4)]
        values = dimusim.breakup_against_lifetime(
            scenario, [time / fs for time in seconds], overrides=changes
        )
        rows = [(time_text(time), number(value)) for time, value in zip(seconds, values, strict=True)]
        print(as_text([Table(("1S lifetime", "breakup (n_max -> infinity)"), rows, labels=0)]))
    if breakup is not None:
        found = dimusim.lifetime_from_breakup(
            scenario, breakup, overrides=changes, **_given(error=errors or None)
        )
        unit, size = ("fs", 1) if found.lifetime_fs < 100 else ("ps", 1e3)
        best, low, high = (f"{x / size:.4g} {unit}" if x < math.inf else "infinity" for x in found)
        print(f"1S lifetime: {best}, with the interval from {low} to {high}")
    for note in correction_notes(base):
        print(note)
