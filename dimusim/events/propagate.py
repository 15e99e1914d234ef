"""The whole job: scenario and inputs -> flights and products -> output and yields."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dimusim.collisions.models import find_model
from dimusim.database.file import open_database
from dimusim.events.flights import Flights
from dimusim.events.head_start import head_start
from dimusim.events.inputs import Input, SourceLike, check_inputs, open_source, selection_of
from dimusim.events.io.source import EventCounts
from dimusim.events.io.tables import HEADER
from dimusim.events.outputs import Output
from dimusim.events.speeds import SpeedCounts, sample_verdict
from dimusim.events.streaming import Finished, Job, Receiver, stream_files, stream_input
from dimusim.events.survey import stray_warnings
from dimusim.events.totals import atoms_made, changes_cross_section, cross_section_warnings, sample_of_inputs
from dimusim.parallel import WORKER_TIMEOUT_S
from dimusim.parallel.workers import Workers
from dimusim.results.propagation import InputCount, Propagation
from dimusim.results.setup import scenario_setup
from dimusim.results.weighted import WeightedSums, WeightedYields
from dimusim.scenario.planning import require_coverage
from dimusim.scenario.scenario import Scenario, require_own_rate
from dimusim.scenario.source import ScenarioLike, Source, read_source
from dimusim.simulation import issue_warnings
from dimusim.support.errors import InputError, RankedWarning, located
from dimusim.support.files import PathLike, require_writable
from dimusim.support.progress import share_bar
from dimusim.support.threads import available_cores
from dimusim.support.version import __version__

_WORTH_WORKERS_BYTES = 20_000_000  # less is done before a worker has started


def propagate(
    scenario: ScenarioLike,
    source: SourceLike | None,
    output: PathLike | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: PathLike | None = None,
    worker_timeout: float = WORKER_TIMEOUT_S,
) -> Propagation:
    """Fly a generator's atoms through a scenario's layers, and give each its outcome, vertex and products.

    An atom's random numbers follow from the seed, its input's place in `source`, and its row in that input.
    So no two atoms share them, and the result is the same on any number of threads or workers.

    Args:
        scenario: A path or a dict. It needs no momentum, and beam.particle gives the atoms' code in a file.
        source: A path; several, or a pattern such as "run*.lhe"; or arrays. Files are Les Houches, HepMC3,
            HepMC2, ROOT or CSV, compressed or not. Arrays are {"momentum_mev": [N, 3]}, and if you like
            "start_um" [N, 3], "start_time_ns" [N], "weight" [N], "pdg_id" [N] and "event" [N].
            With None, monte_carlo.atoms atoms are drawn from the scenario's own beam.
        output: A file to write, in the format of its extension: .hepmc3, .hepmc (also HepMC3), .hepmc2 or
            .lhe, with .gz, .bz2, .xz or .zst if you like; .root; or .h5, which `load` reads. With it, memory
            does not grow with the input.
        overrides: Changes to the scenario, by dotted key, as in {"monte_carlo.histories": 100}.
        workers: The number of local processes for several files; by default one for each core.
        scheduler: The address of a Dask scheduler, or its scheduler file, to run the files on its cluster.
            Its workers must see the inputs and the output's folder.
        worker_timeout: The seconds to wait for the scheduler file, or while the cluster has no workers.

    Returns:
        The `atoms` and `products` as arrays, and the weighted `yields`.

    Raises:
        InputError: If the scenario is invalid; if an input is damaged, holds no atom, or gives one a wrong
            mass; or if a format needs the extra `events`. No output is then left.
    """
    where = Workers.parse(workers, scheduler, worker_timeout)
    result = propagate_source(read_source(scenario, overrides), source, output, where, is_remembering=True)
    issue_warnings(result.warnings)
    return result


def propagate_source(
    written: Source,
    source: SourceLike | None,
    output: PathLike | None,
    workers: Workers,
    is_remembering: bool,
) -> Propagation:
    """The result holds its warnings, and they are not issued.

    `is_remembering` is False for a command, which has no use for `atoms` and `products` afterwards.
    """
    scenario = written.parse(needs_momentum=False)
    ignored = ignored_keys(scenario, written.has_sweep, source is not None)
    scenario, selection = scenario.for_events(source is not None), selection_of(scenario)
    with written.named_in_errors():
        require_one_stack(scenario)
        require_database(scenario)
        if source is None:
            require_own_beam(scenario)
    inputs = [Input(scenario, HEADER, "", 1)] if source is None else check_inputs(source, selection)
    with written.named_in_errors():
        require_cross_section(scenario, inputs)
    files = [one.given for one in inputs if isinstance(one.given, Path)]
    path = None if output is None else require_writable(output, written.path, *scenario.input_files, *files)

    with ExitStack() as stack:
        target = Output(stack, path, is_remembering)
        headers = [one.header for one in inputs]
        texts = {"settings": json.dumps(scenario.resolved())}
        texts |= {"volume_names": json.dumps(scenario.detector.names)} if scenario.detector else {}
        target.begin(headers, texts, changes_cross_section(scenario))
        with written.named_in_errors():
            flights = Flights(scenario)
        job = Job(scenario, selection, target.text_format)
        with head_start(scenario, workers.count or scenario.monte_carlo.threads or available_cores()):
            finished = list(_stream(job, flights, inputs, target, workers))
        result = _result(scenario, inputs, finished, target, ignored)
        target.finish(result, [one.trailer for one in finished])
    return result


def _stream(
    job: Job, flights: Flights, inputs: Sequence[Input], output: Output, workers: Workers
) -> Iterator[Finished]:
    sizes = np.array([one.size for one in inputs], float)
    shares, done = sizes / sizes.sum(), np.zeros(len(inputs))
    files = [one.given for one in inputs if isinstance(one.given, Path)]
    is_much = len(files) > 1 and (workers.count or sizes.sum() * flights.histories > _WORTH_WORKERS_BYTES)
    with share_bar("Events") as show:

        def advance(index: int, share: float = 1.0) -> None:
            done[index] = share
            show(float(done @ shares))

        if files and (workers.scheduler or (is_much and (workers.count or available_cores()) > 1)):
            yield from stream_files(job, files, output, workers, advance)
            return
        for index, one in enumerate(inputs):
            with output.text() as on_text:
                on_rows = output.add_rows if output.needs_rows else None
                receiver = Receiver(on_rows, on_text, partial(advance, index))
                source = open_source(one.given, job.selection)
                finished = stream_input(job, flights, source, one.name, index, receiver, workers.count)
            yield finished


def _result(
    scenario: Scenario,
    inputs: Sequence[Input],
    finished: Sequence[Finished],
    output: Output,
    ignored: list[str],
) -> Propagation:
    histories, keep = scenario.histories_and_keep
    sums = WeightedSums(*map(sum, zip(*(one.sums for one in finished), strict=True)))  # type: ignore[arg-type]
    all_counts, writes_events = [one.counts for one in finished], output.text_format is not None
    judged = sample_verdict(scenario, sum((one.speeds for one in finished), SpeedCounts()))
    warnings = [
        *ignored,
        *input_warnings(all_counts, keep, writes_events),
        *cross_section_warnings(all_counts),
        *stray_warnings(scenario, all_counts),
        *judged.warnings,
    ]
    if sums.totals[2] == 0:
        warnings.append("The weights sum to 0, so the yields, which are shares of that sum, are NaN.")
    if output.dropped_columns:
        warnings.append(
            "Left out, since the first input lacks them: "
            f"the columns {', '.join(sorted(output.dropped_columns))}."
        )
    by_input = [
        InputCount(
            one.name,
            one.understood,
            counts.events,
            int(part.sums.totals[0]),
            counts.events_without_atoms,
            counts.events_written,
            counts.replaced_decays,
        )
        for one, part, counts in zip(inputs, finished, all_counts, strict=True)
    ]
    sample = sample_of_inputs(all_counts, scenario)
    return Propagation(
        scenario_setup(scenario),
        output.records,
        scenario=scenario.resolved(),
        yields=WeightedYields(sums, scenario.physics.n_max, histories, scenario.signals),
        inputs=tuple(by_input),
        seed=scenario.seed,
        histories=histories,
        keep=keep,
        warnings=tuple(warnings),
        notes=(*input_notes(all_counts, scenario, writes_events), *judged.notes),
        code_version=__version__,
        sample=sample,
        produced=atoms_made(scenario, sample, float(sums.totals[2])),
    )


def require_one_stack(scenario: Scenario) -> None:
    """Refuse the keys that the atoms' own directions and vertices contradict."""
    if scenario.scanned is not None:
        raise InputError(
            f"{scenario.layers[scenario.scanned].place}.thickness: is a scan, "
            "and an event crosses one stack. "
            'Give one thickness, as in "20 um".'
        )
    for layer in scenario.layers:
        if layer.angle_deg:
            key = f"{layer.place}.angle" if layer.has_own_angle else "beam.angle"
            raise InputError(
                f"{key}: each atom has its own direction, and [geometry] places the layers. Remove it."
            )
    if scenario.beam.produced is not None and scenario.events.geometry.shape != "planes":
        raise InputError(
            "beam.produced_in: collisions are spread along z through planes, and these layers are cylinders. "
            "Remove the key, or a beam of particles under [production]."
        )


def require_own_beam(scenario: Scenario) -> None:
    """Refuse a scenario that gives no atoms without an input."""
    require_own_rate(scenario)
    faults = {
        'beam: the momentum is missing. Give momentum = "788 MeV", or name a file of events.': (
            not scenario.beam.has_momentum
        ),
        "geometry.shape: the scenario's beam flies along z, past any cylinder. Name a file of events.": (
            scenario.events.geometry.shape == "cylinders"
        ),
        "monte_carlo.atoms: is 0, so the beam has no atom to fly. Give some.": not scenario.monte_carlo.atoms,
        "beam.particle: the scenario's own beam is of one kind. Give one code.": len(scenario.events.kinds)
        > 1,
    }
    if fault := next((text for text, applies in faults.items() if applies), None):
        raise InputError(fault)


def require_cross_section(scenario: Scenario, inputs: Sequence[Input]) -> None:
    """Refuse a luminosity that no cross section goes with."""
    if scenario.production is not None and scenario.production.luminosity and scenario.collider_pb is None:
        for one in (one for one in inputs if not one.has_cross_section):
            raise InputError(
                f"production.luminosity: needs a cross section, and {one.name} states none. "
                'Add that of the input\'s events, as in cross_section = "0.85 pb".'
            )


def require_database(scenario: Scenario) -> None:
    """Refuse a named database that cannot serve. Which eikonal tables it needs, only the atoms can tell."""
    if not find_model(scenario.physics.model).all_orders:
        require_coverage(scenario)
    elif scenario.database is not None:
        with located("physics.database"):
            open_database(scenario.database)


def ignored_keys(scenario: Scenario, has_sweep: bool, has_input: bool) -> list[str]:
    lines, is_implied = (
        [],
        scenario.production is not None and scenario.production.positron_energy is not None,
    )
    if has_input and not is_implied and (given := scenario.beam.spectrum_input):
        lines.append(f"beam.{given[0]} is ignored: each atom brings its own momentum.")
    if has_input and "atoms" in scenario.monte_carlo.model_fields_set:
        lines.append(
            "monte_carlo.atoms is ignored: each atom of the input is flown monte_carlo.histories times."
        )
    if scenario.monte_carlo.events:
        lines.append("monte_carlo.events is ignored: `propagate` always records each atom.")
    if has_sweep:
        lines.append("The [sweep] table is ignored: `propagate` takes one scenario.")
    return lines


def input_warnings(all_counts: Sequence[EventCounts], keep: str, writes_events: bool) -> list[str]:
    lines: list[str] = []
    if count := sum(one.replaced_decays for one in all_counts):
        text = f"The generator had already decayed {count:,} of the atoms. Those products were replaced."
        lines.append(RankedWarning(text, "replaced decays", count))
    if count := sum(one.lost_vertices for one in all_counts):
        text = (
            f"Les Houches files have no vertices, and no mother's lifetime leads to the start of {count:,} "
            "atoms. A reader will misplace their products; a comment in each event gives the start. "
            "Write .hepmc3 to keep it."
        )
        lines.append(RankedWarning(text, "lost vertices", count))
    if count := sum(one.large_numbers for one in all_counts):
        lines.append(f"{count:,} events have numbers above 2^31, which HepMC3's own library reads wrongly.")
    if names := sorted(set().union(*(one.unnamed_weights for one in all_counts))):
        lines.append(
            f"The weights {', '.join(map(repr, names[:5]))} are neither in the header nor in the first "
            "event. Only a Les Houches output keeps them."
        )
    if (
        keep != "all"
        and writes_events
        and (count := sum(one.events_with_several_atoms for one in all_counts))
    ):
        text = (
            f"{count:,} events hold several atoms. "
            f'With keep = "{keep}" such an event is written only for the case '
            "that all of them end so, with the product of their shares on its weight."
        )
        lines.append(RankedWarning(text, "several atoms", count))
    return lines


def input_notes(all_counts: Sequence[EventCounts], scenario: Scenario, writes_events: bool) -> list[str]:
    lines, keep, mass_mev = [], scenario.histories_and_keep[1], scenario.beam.species.mass_mev
    if writes_events and scenario.events.table.layout != "primaries":
        lines.append(
            "The products are the atoms' daughters. A simulation with Geant4 would misplace them: for one, "
            "set "
            'events.layout = "primaries".'
        )
    if (shift := max((one.mass_offset_mev for one in all_counts), key=abs)) and abs(shift) > 1e-5 * mass_mev:
        lines.append(
            f"The input gives atoms a mass of {mass_mev + shift:.6g} MeV. They keep their three-momentum, "
            f"and take the true mass of {mass_mev:.6g} MeV."
        )
    events, written = (sum(getattr(one, name) for one in all_counts) for name in ("events", "events_written"))
    if scenario.parents and writes_events:
        lines.append(
            f"{written:,} events are written: a copy for each parent that is kept, under its event's number."
        )
    elif writes_events and keep != "all":
        lines.append(
            f'{written:,} of {events:,} events are written: those with a history for keep = "{keep}".'
        )
    if count := sum(one.events_without_atoms for one in all_counts):
        unchanged = (
            ", and pass through unchanged"
            if writes_events and written == events and not scenario.parents
            else ""
        )
        lines.append(f"{count:,} events hold no {'parent' if scenario.parents else 'atom'}{unchanged}.")
    if count := sum(one.depolarized_decays for one in all_counts):
        share = count / sum(one.aligned_decays for one in all_counts)
        lines.append(
            f"{100 * share:.3g} % of the annihilations follow an X-ray. They are taken as unpolarised."
        )
    return lines
