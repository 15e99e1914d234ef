"""Commands that take a scenario to a result, or to events."""

import sys
import threading
import tomllib
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import dimusim
from dimusim.cli.options import (
    OptionalOutput,
    ScenarioFile,
    Scheduler,
    Settings,
    Workers,
    WorkerTimeout,
    overrides,
)
from dimusim.parallel import WORKER_TIMEOUT_S
from dimusim.results.display import Heading, Table, as_text, count_text
from dimusim.scenario.examples import example_events, example_file, example_text, example_texts
from dimusim.support.errors import located, optional_import


def example(
    name: Annotated[str | None, typer.Argument(help="Leave it out for the list.")] = None,
    events: Annotated[bool, typer.Option("--events", help="Print its file of events instead.")] = False,
    gdml: Annotated[bool, typer.Option("--gdml", help="Print its detector as GDML instead.")] = False,
) -> None:
    """List the shipped scenarios, or print one."""
    if gdml:
        print(example_file(name or "", "a GDML file", ".gdml").read_text("utf-8"), end="")
    elif events:
        print(example_events(name or "").read_text("utf-8"), end="")
    elif name is None:
        print(
            as_text(
                [Table((), [(key, tomllib.loads(text)["title"]) for key, text in example_texts().items()])]
            )
        )
    else:
        print(example_text(name), end="")


def check(scenario: ScenarioFile, settings: Settings = None) -> None:
    """Check a scenario without running it, and say how it was read."""
    from dimusim.analysis.sweeping import plan_points, sweep_axes
    from dimusim.events.propagate import require_one_stack
    from dimusim.events.signals import Selector
    from dimusim.events.survey import survey_tables
    from dimusim.results.setup import describe, flights_text, monte_carlo_text, scenario_setup
    from dimusim.scenario.planning import require_coverage
    from dimusim.scenario.source import read_source
    from dimusim.simulation import beam_verdict, issue_warnings
    from dimusim.validity import correction_notes, range_warnings

    source = read_source(scenario, overrides(settings))
    parsed = source.parse(needs_momentum=False)
    is_for_events = parsed.needs_propagate
    parsed = parsed.for_events(not parsed.beam.has_momentum) if is_for_events else source.parse()
    with source.named_in_errors():
        if is_for_events:
            with (
                located("the momentum is missing, as for `dimusim propagate`")
                if not parsed.beam.has_momentum
                else nullcontext()
            ):
                require_one_stack(parsed)
            for signal in parsed.signals:
                Selector(signal, parsed)
        require_coverage(parsed)
    notes, seeds = correction_notes(parsed), () if parsed.monte_carlo.seed is None else (parsed.seed,)
    flights = monte_carlo_text(parsed.monte_carlo.atoms, seeds)
    if is_for_events:
        flights = flights_text(*parsed.histories_and_keep, parsed.monte_carlo.seed)
        notes.append(
            "It is for `dimusim propagate`."
            + " It gives no momentum, so the notes assume fast atoms." * (not parsed.beam.has_momentum)
        )
    table = describe(scenario_setup(parsed), flights, with_signals=True)
    if parsed.produced is not None:
        notes.insert(0, f"It makes {count_text(parsed.produced.max())} atoms.")
    if source.has_sweep and not is_for_events:
        notes.append(f"Its sweep has {len(plan_points(source, sweep_axes(source), parsed.seed))} points.")
    print(
        as_text(
            [
                Heading(parsed.title),
                table,
                *survey_tables(parsed),
                "\n".join([*notes, "The scenario is valid."]),
            ]
        )
    )
    issue_warnings(range_warnings(parsed) if is_for_events else beam_verdict(parsed).warnings)


def run(scenario: ScenarioFile, output: OptionalOutput = None, settings: Settings = None) -> None:
    """Run a scenario and print its summary."""
    result = dimusim.run(scenario, output, overrides=overrides(settings))
    print(replace(result, warnings=()).summary())  # the warnings have gone to stderr
    if output is not None or sys.stderr.isatty():
        print(f"Wrote {output}" if output else "Add -o OUT.h5 to keep the result.", file=sys.stderr)


def propagate(
    scenario: ScenarioFile,
    inputs: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[INPUT]...",
            help="Les Houches, HepMC, ROOT or CSV files. Without any, the scenario's own beam.",
            show_default=False,
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o", "--output", help="Ends in .hepmc3, .hepmc, .hepmc2 or .lhe (.gz too), .root or .h5."
        ),
    ] = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    worker_timeout: WorkerTimeout = WORKER_TIMEOUT_S,
    settings: Settings = None,
) -> None:
    """Fly a generator's atoms through the layers, and write the events with their products."""
    from dimusim.events.propagate import propagate_source
    from dimusim.parallel import workers as parallel
    from dimusim.scenario.source import read_source
    from dimusim.simulation import issue_warnings

    where = parallel.Workers.parse(workers, scheduler, worker_timeout)
    done = propagate_source(
        read_source(scenario, overrides(settings)), inputs or None, output, where, is_remembering=False
    )
    issue_warnings(done.warnings)
    print(replace(done, warnings=()).summary())  # the warnings have gone to stderr
    if output is not None or sys.stderr.isatty():
        print(f"Wrote {output}" if output else "Add -o OUT.hepmc3 to keep the events.", file=sys.stderr)


def explore(
    scenario: Annotated[Path | None, typer.Argument(metavar="[SCENARIO.toml]", help="To start from.")] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="By default any that is free.", show_default=False)
    ] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
) -> None:
    """Serve a page on this computer, to explore foils and cross sections."""
    import webbrowser

    for library in ("dash", "tomli_w"):
        optional_import(library, "explore")
    from dimusim.explore.server import HOST, serving

    tables = {name: tomllib.loads(text) for name, text in example_texts().items()}
    beams = [name for name, table in tables.items() if not table.keys() & {"geometry", "sweep"}]
    with serving(scenario, port, beams) as server:
        print(f"The page is at {(address := f'http://{HOST}:{server.port}/')} until Ctrl-C.", flush=True)
        if browser:
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        server.serve_forever()
