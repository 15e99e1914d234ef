"""The whole job: scenario -> database -> rates -> solvers -> result."""

import shutil
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dimusim.exact import solver as master_equation
from dimusim.exact.limit import find_limit
from dimusim.model.flight import Flight
from dimusim.results.atom_events import EVENT_BYTES, EventWriter
from dimusim.results.converged import ConvergedYields
from dimusim.results.result import Result, write_result
from dimusim.results.setup import scenario_setup
from dimusim.results.yields import MonteCarloYields, Yields
from dimusim.scenario.planning import Tables, gather_tables, plan_flight, scan_order
from dimusim.scenario.scenario import Scenario
from dimusim.scenario.source import ScenarioLike, Source, read_source
from dimusim.support import hdf5
from dimusim.support.errors import InputError, ModelWarning, RankedWarning
from dimusim.support.files import PathLike, require_writable
from dimusim.support.version import __version__
from dimusim.validity import Verdict, truncation_warnings, verdict


def run(
    scenario: ScenarioLike, output: PathLike | None = None, *, overrides: Mapping[str, Any] | None = None
) -> Result:
    """Send a beam of atoms through a stack of foils and gaps, and find what comes out.

    The master equation dP/dz = M P gives the exact yields with the shells up to n_max, and a Monte Carlo of
    the same rates checks them. A model of the higher shells adds the limit n_max -> infinity.

    Args:
        scenario: The path of a TOML file, or a dict of the same shape. docs/scenario.md lists the keys.
        output: An HDF5 file to write, which `load` reads.
        overrides: Changes of keys by dotted path, as in {"beam.momentum": "1 GeV"}.

    Returns:
        The yields per initial atom, as arrays over the scan.

    Raises:
        InputError: If the scenario is bad or `output` cannot be written. It is raised before any long work.
    """
    source = read_source(scenario, overrides)
    parsed = source.parse()
    path = None if output is None else require_writable(output, source.path, *parsed.input_files)
    with source.named_in_errors():
        _require_room_for_events(parsed, path)
        tables = gather_tables(parsed)

    if path is None:
        result = solve(parsed, tables)
    else:
        with hdf5.writing(path, "result") as file:
            settings, mass_mev = parsed.monte_carlo, parsed.beam.species.mass_mev
            events = EventWriter(file, settings.atoms, mass_mev) if settings.events else None
            result = solve(parsed, tables, events)
            write_result(file, result)
    issue_warnings([*source_warnings(source), *result.warnings])
    return result


def issue_warnings(texts: Iterable[str]) -> None:
    for text in texts:
        warnings.warn(text, ModelWarning, stacklevel=3)


class ExactSolution(NamedTuple):
    """What the master equation says about a scenario, with the scan in the user's order."""

    flight: Flight
    exact: Yields
    converged: ConvergedYields
    spectrum_error: float
    warnings: tuple[str, ...]  # of the solver; those of the model are the scenario's


def solve_exactly(
    scenario: Scenario, tables: Tables | None = None, memory: dict[Any, Any] | None = None
) -> ExactSolution:
    """Solve the master equation up to n_max, and add the shells above it. `memory` is the flight's."""
    flight = plan_flight(scenario, gather_tables(scenario) if tables is None else tables)
    flight = replace(flight, memory=memory)
    order, n_max = scan_order(scenario), scenario.physics.n_max
    unsettled: list[str] = []

    solution = master_equation.solve(flight)
    if not solution.is_converged:
        text = f"The integral over the spectrum is only good to {solution.spectrum_error:.0e}."
        unsettled.append(RankedWarning(text, "spectrum not converged", severity=solution.spectrum_error))

    exact = Yields(
        solution.tallies.at_points(order),
        n_max,
        _spectrum_error=solution.spectrum_error,
        _windows=flight.windows.at_points(order),
    )
    limit = find_limit(flight, solution).at_points(order)
    converged = ConvergedYields(exact, n_max, limit)
    return ExactSolution(flight, exact, converged, solution.spectrum_error, tuple(unsettled))


def solve(
    scenario: Scenario,
    tables: Tables | None = None,
    on_events: Callable[[Any], None] | None = None,
    memory: dict[Any, Any] | None = None,
) -> Result:
    """The whole result of a scenario. Its warnings are held in it, and not issued."""
    solution, judged = solve_exactly(scenario, tables, memory), beam_verdict(scenario)
    return Result(
        scenario_setup(scenario),
        scenario=scenario.resolved(),
        thickness_um=np.array(scenario.thickness_um),
        depth_um=solution.flight.depth_um,
        exact=solution.exact,
        monte_carlo=_monte_carlo(scenario, solution.flight, on_events),
        converged=solution.converged,
        seeds=(scenario.seed,),
        spectrum_error=solution.spectrum_error,
        warnings=(*judged.warnings, *solution.warnings),
        notes=judged.notes,
        code_version=__version__,
        produced=scenario.produced,
    )


def source_warnings(source: Source) -> list[str]:
    """The warning that a [sweep] table is not run, for a command that takes one scenario."""
    text = "This is the base scenario alone. For its [sweep] table, use `dimusim sweep`."
    return [text] if source.has_sweep else []


def beam_verdict(scenario: Scenario) -> Verdict:
    """The model's verdict on a scenario with a beam, and the keys that a beam does not read."""
    judged = verdict(scenario)
    keys = ", ".join(scenario.events.written_keys(scenario.monte_carlo))
    ignored = [f"Ignored with a beam, and read only by `dimusim propagate`: {keys}."] if keys else []
    return judged._replace(warnings=(*judged.warnings, *truncation_warnings(scenario), *ignored))


def _monte_carlo(
    scenario: Scenario, flight: Flight, on_events: Callable[[Any], None] | None
) -> MonteCarloYields | None:
    settings = scenario.monte_carlo
    if not settings.atoms:
        return None
    from dimusim.montecarlo.solver import atoms_at_each_point, simulate

    atoms, order = (
        settings.atoms if on_events else atoms_at_each_point(flight, settings.atoms),
        scan_order(scenario),
    )
    counts, squares = simulate(flight, atoms, scenario.seed, settings.threads, on_events)
    return MonteCarloYields(
        counts.at_points(order),
        scenario.physics.n_max,
        squares.at_points(order),
        _windows=flight.windows.at_points(order),
        atoms=atoms,
    )


def _require_room_for_events(scenario: Scenario, path: Path | None) -> None:
    if not scenario.monte_carlo.events:
        return
    if path is None:
        raise InputError("monte_carlo.events: they go to the result file, and none is named. Give -o OUT.h5.")
    needed, free = scenario.monte_carlo.atoms * EVENT_BYTES, shutil.disk_usage(path.parent).free
    if needed > free:
        raise InputError(
            f"monte_carlo.events: they need {needed / 1e9:.3g} GB, and {free / 1e9:.3g} GB are free. "
            "Use fewer atoms, or another disk."
        )
