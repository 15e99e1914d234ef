"""One input from its first event to its last, in blocks, so that memory does not grow with it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dimusim.events.flights import Flights
from dimusim.events.io.reading import no_atoms, open_events
from dimusim.events.io.record_text import atom_texts
from dimusim.events.io.source import (
    AtomText,
    DamageError,
    EventBlock,
    EventCounts,
    EventSource,
    EventUnits,
    InputBlock,
    ReadOptions,
)
from dimusim.events.io.writing import OutputFormat
from dimusim.events.outputs import Output, append_rows, next_rows
from dimusim.events.own_beam import collision_z_um, keys_of
from dimusim.events.parents import DecayedBlock
from dimusim.events.record import EventRecord
from dimusim.events.speeds import SpeedCounts, flies_across
from dimusim.events.survey import count_strays
from dimusim.inputs.headings import distinct_names
from dimusim.parallel.workers import Workers, map_jobs
from dimusim.results.propagation import Columns, Rows, joined, numbered
from dimusim.results.weighted import Endings, WeightedSums, WeightedTally
from dimusim.scenario.scenario import Scenario
from dimusim.support.arrays import Floats
from dimusim.support.errors import InputError, located
from dimusim.support.files import scratch_folder
from dimusim.support.threads import available_cores, in_order, rare_garbage_collection

HISTORIES_PER_CHUNK = 2**18
_MOST_THREADS = 8  # by default, since each holds two blocks of events in memory


@dataclass(frozen=True)
class Job:
    """All that a worker needs beside its input."""

    scenario: Scenario
    selection: ReadOptions
    text_format: OutputFormat | None  # None unless events are written


class Receiver(NamedTuple):
    rows: Callable[[Rows], None] | None
    text: Callable[[str], None] | None
    progress: Callable[[float], None]  # takes the share of the input that is done


class Finished(NamedTuple):
    sums: WeightedSums
    counts: EventCounts
    speeds: SpeedCounts
    trailer: str


class _Chunk(NamedTuple):
    block: EventBlock
    rows: slice
    first: int  # its first atom's row in the whole input
    share_done: float  # of the input, once it is done


def stream_input(
    job: Job,
    flights: Flights,
    source: EventSource,
    name: str,
    stream: int,
    receiver: Receiver,
    threads: int | None,
) -> Finished:
    """Fly every atom of `source`, which is input number `stream`, and hand on the records and the events."""
    scenario = job.scenario
    tally = WeightedTally(
        scenario.physics.n_max, len(scenario.layers), flights.histories, len(scenario.signals)
    )
    speeds = SpeedCounts()

    def fly(chunk: _Chunk) -> tuple[_Chunk, tuple[EventRecord, Endings] | None]:
        atoms = chunk.block.atoms.part(chunk.rows)
        with located(name):
            return chunk, flights.fly(atoms, chunk.first, stream) if len(atoms) else None

    parts: list[EventRecord] = []
    is_across = flies_across(scenario)
    threads = scenario.monte_carlo.threads or min(threads or available_cores(), _MOST_THREADS)
    with (
        closing(
            in_order(fly, _chunks(_blocks(scenario, source, name, stream), source, flights, name), threads)
        ) as flown,
        rare_garbage_collection(),
    ):
        for chunk, found in flown:
            if found is not None:
                record, endings = found
                tally.add(endings, chunk.block.atoms.weight[chunk.rows])
                beta_gamma = record.atoms["momentum_mev"] / record.mass_mev
                speeds.add(beta_gamma, is_across)
                count_strays(scenario, record, source.counts)
                source.counts.depolarized_decays += record.depolarized[0]
                source.counts.aligned_decays += record.depolarized[1]
                parts.append(record)
            if chunk.rows.stop >= len(chunk.block.atoms):
                with located(name):
                    _hand_on(job, flights, source, chunk.block, parts, receiver)
                parts = []
            receiver.progress(chunk.share_done)
    if receiver.text is not None and job.text_format is not None:
        receiver.text(job.text_format.after_events(source.trailer))
    if not speeds.counts.any():
        raise InputError(f"{name}: {no_atoms(source.counts, job.selection)}")
    return Finished(tally.sums(), source.counts, speeds, source.trailer)


def _blocks(scenario: Scenario, source: EventSource, name: str, stream: int) -> Iterator[EventBlock]:
    """The input's events, as the scenario's production changes them."""
    events, atoms, polarization = 0, 0, scenario.beam.polarization
    for block in source.blocks():
        if scenario.beam.produced is not None:
            block.move_to(
                collision_z_um(scenario, keys_of(scenario, stream, events, len(block.weights.atoms)))
            )
        with located(name):
            changed: EventBlock = (
                DecayedBlock(block, scenario, stream, atoms, source.counts) if scenario.parents else block
            )
            if (
                not scenario.parents
                and polarization
                and polarization.axis == "parent"
                and polarization.spin_0_share is not None
            ):
                block.atoms = replace(block.atoms, parent_mev=_mothers_mev(block))
        events, atoms = events + len(block.weights.atoms), atoms + len(changed.atoms)
        yield changed


def _mothers_mev(block: InputBlock) -> Floats:
    mothers_mev = block.mothers_mev()
    for row in np.flatnonzero(np.isnan(mothers_mev[:, 0])).tolist():
        raise InputError(
            f'{block.place(row)}: the atom has no mother, and beam.polarization_axis is "parent". '
            'Use "flight", or a vector.'
        )
    return mothers_mev


def _chunks(
    blocks: Iterator[EventBlock], source: EventSource, flights: Flights, name: str
) -> Iterator[_Chunk]:
    """The input's atoms in chunks to fly. Each block gives at least one, even if it has no atoms."""
    first, step, share_before = 0, max(1, HISTORIES_PER_CHUNK // flights.histories), 0.0
    for block in blocks:
        with located(name):
            flights.require_sound(block.atoms, block.place)
        count, share, counts = len(block.atoms), source.share_read(), source.counts
        if count and block.atoms.mass_mev is not None:
            offsets = block.atoms.mass_mev - flights.species.mass_mev
            counts.mass_offset_mev = max(
                counts.mass_offset_mev, float(offsets.min()), float(offsets.max()), key=abs
            )
        for start in range(0, max(count, 1), step):
            done = share_before + (share - share_before) * min(1, (start + step) / max(count, 1))
            yield _Chunk(block, slice(start, start + step), first + start, done)
        first, share_before = first + count, share


def _hand_on(
    job: Job,
    flights: Flights,
    source: EventSource,
    block: EventBlock,
    parts: list[EventRecord],
    receiver: Receiver,
) -> None:
    """Give the receiver a block whose atoms have all been flown, in `parts`."""
    shares = np.concatenate([np.zeros(0), *(record.share for record in parts)])
    source.counts.add_weights(block.weights, None if flights.keep == "all" else shares)
    if parts and receiver.rows is not None:
        tables = list(numbered(record.rows() for record in parts))
        rows = tables[0] if len(tables) == 1 else Rows(*map(joined, zip(*tables, strict=True)))
        try:
            receiver.rows(rows._replace(atoms=rows.atoms | _passed_on(block.columns(), rows.atoms)))
        except DamageError as damage:
            raise _late_refusal(source.counts, damage) from None
    if receiver.text is not None and job.text_format is not None:
        flown, units = list[AtomText](), block.units()
        has_primaries = job.scenario.events.table.layout == "primaries"
        for record in parts:
            own = slice(len(flown), len(flown) + len(record.share))
            flown += atom_texts(record, EventUnits(*(values[own] for values in units)), has_primaries)
        try:
            events = block.rewritten(flown, only_with_atoms=flights.keep != "all")
            receiver.text(job.text_format.events(events, source.header, source.counts))
        except DamageError as damage:  # in a part that only writing reads
            raise _late_refusal(source.counts, damage) from None


def _late_refusal(counts: EventCounts, damage: DamageError) -> InputError:
    return InputError(
        f"in an event up to number {counts.events}: {damage}. Copy the file again, or generate it again."
    )


def _passed_on(columns: Columns, own: Columns) -> Columns:
    """The input's further columns of numbers, under names that are free."""
    passed = {}
    for name, values in columns.items():
        try:
            numbers = (
                values if values.dtype != object else np.where(values == "", "nan", values).astype(float)
            )
        except ValueError:
            continue
        is_taken = name in (*own, "volume") or name.startswith(
            ("px_", "py_", "pz_", "start_", "end_", "kick_")
        )
        passed[distinct_names([f"input_{name}"], [*own, *columns])[0] if is_taken else name] = numbers
    return passed


# Several files at once, on local processes or a Dask cluster.
#
# Each worker reads one input and writes its part into a folder beside the output, so the workers must see the
# same file system. The parts are joined in the order of the inputs, as if one process had written them.


@dataclass(frozen=True)
class _Task:
    job: Job
    stream: int
    name: str
    path: Path
    folder: Path | None  # None without an output: the records then come back over the connection
    needs_rows: bool

    def part(self, kind: str) -> Path:
        assert self.folder is not None
        return self.folder / f"{self.stream}.{kind}"


def stream_files(
    job: Job, paths: Sequence[Path], output: Output, workers: Workers, on_finished: Callable[[int], None]
) -> Iterator[Finished]:
    """What each input gave, in order, once its part has gone into `output`."""
    with nullcontext() if output.path is None else scratch_folder(output.path) as folder:
        tasks = [
            _Task(job, i, str(one), one.resolve(), folder, output.needs_rows) for i, one in enumerate(paths)
        ]
        waiting, joined = dict[int, tuple[Finished, list[Rows]]](), 0
        with closing(map_jobs(_stream_file, tasks, len(tasks), workers)) as outcomes:
            for index, outcome in outcomes:
                waiting[index] = outcome
                on_finished(index)
                while joined in waiting:
                    finished, blocks = waiting.pop(joined)
                    _join(tasks[joined], blocks, output)
                    joined += 1
                    yield finished


def _join(task: _Task, blocks: list[Rows], output: Output) -> None:
    for rows in blocks:
        output.add_rows(rows)
    if task.folder is None:
        return
    with task.part("rows").open("rb") as file:
        while (stored := next_rows(file)) is not None:
            output.add_rows(stored)
    task.part("rows").unlink()
    if task.job.text_format is not None:
        output.add_text_file(task.part("text"))
        task.part("text").unlink()


def _stream_file(task: _Task, threads: int | None) -> tuple[Finished, list[Rows]]:
    for needed in task.path, task.folder:
        if needed is not None and not needed.exists():
            raise InputError(
                f"a worker cannot see {needed}. Put the inputs and the output on a file system that all "
                "nodes share."
            )
    job, blocks = task.job, list[Rows]()
    on_rows: Callable[[Rows], None] = blocks.append
    with ExitStack() as stack:
        on_text = None
        if task.folder is not None:
            on_rows = partial(append_rows, stack.enter_context(task.part("rows").open("wb")))
        if job.text_format is not None:
            on_text = stack.enter_context(
                job.text_format.stream(stack.enter_context(task.part("text").open("wb")))
            )
        receiver = Receiver(on_rows if task.needs_rows else None, on_text, lambda _: None)
        source = open_events(task.path, job.selection)
        return stream_input(
            job, Flights(job.scenario), source, task.name, task.stream, receiver, threads
        ), blocks
