"""Where records and events go. An output takes its name only once it is whole."""

import json
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from dimusim.events.io.lhe import Norm
from dimusim.events.io.root import RootWriter, writing_root
from dimusim.events.io.source import Header
from dimusim.events.io.writing import OutputFormat
from dimusim.model.outcomes import OUTCOME_NAMES
from dimusim.results import propagation
from dimusim.results.propagation import Propagation, Records, Rows
from dimusim.results.sample import Sample, sample_entries
from dimusim.support import hdf5
from dimusim.support.files import replacing


def append_rows(file: IO[bytes], rows: Rows) -> None:
    for columns in rows:
        np.save(file, np.array(list(columns)))
        for values in columns.values():
            np.save(file, values)


def next_rows(file: IO[bytes]) -> Rows | None:
    """The next block of records in a file, or None at its end."""
    try:
        return Rows(*({name: np.load(file) for name in np.load(file).tolist()} for _ in Rows._fields))
    except EOFError:
        return None


class RecordFile:
    """A file without a name, which goes when the last reference to it does, or the process."""

    def __init__(self, folder: Path) -> None:
        # Beside the output, since the system's temporary folder is often small, or is itself memory.
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def append(self, rows: Rows) -> None:
        append_rows(self._file, rows)

    def __call__(self) -> Iterator[Rows]:
        position = 0
        while True:
            with self._lock:
                self._file.seek(position)
                rows, position = next_rows(self._file), self._file.tell()
            if rows is None:
                return
            yield rows

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the records themselves."""
        return partial, (iter, list(self()))


class Output:
    """Takes the inputs one after another. Without a path it only keeps the records, in memory."""

    def __init__(self, stack: ExitStack, path: Path | None, is_remembering: bool) -> None:
        """`is_remembering` says whether the records must be there afterwards. `stack` closes the file."""
        self._stack, self.path = stack, path
        self.format = None if path is None else OutputFormat.of(path)
        self.text_format = self.format if self.format and self.format.is_text else None
        self.needs_rows = is_remembering or self.text_format is None
        self._writers: list[Callable[[Rows], None]] = []
        self._types: dict[str, np.dtype] = {}
        self._atoms = 0
        self.dropped_columns: set[str] = set()  # columns that the first input does not have
        blocks: list[Rows] = []
        self.records: Records = partial(iter, blocks)
        self._remember: Callable[[Rows], None] | None = blocks.append if is_remembering else None
        if path is not None and is_remembering:
            self.records = on_disk = RecordFile(path.parent)
            self._remember = on_disk.append

    def begin(self, headers: Sequence[Header], texts: dict[str, str], is_reweighted: bool) -> None:
        """Make the file. Raises InputError if it cannot hold all of the inputs."""
        if self.path is None or self.format is None:
            return
        self._headers, self._texts = headers, texts
        if self.format.kind == "hdf5":
            self._hdf5 = self._stack.enter_context(hdf5.writing(self.path, propagation.KIND))
            self._writers.append(propagation.RecordWriter(self._hdf5).add)
            return
        self._temporary = self._stack.enter_context(replacing(self.path))
        if self.format.kind == "root":
            texts = {f"dimusim_{name}": text for name, text in texts.items()} | {
                "outcome_names": json.dumps(OUTCOME_NAMES)
            }
            self._root: RootWriter = self._stack.enter_context(writing_root(self._temporary, texts))
            self._writers.append(lambda rows: self._root.add(*rows))
            return
        self.format.opening(headers, texts, None)
        self._must_normalize = self.format.must_normalize(headers, is_reweighted)
        if self._must_normalize:  # the events are then read once more
            self.text_format = replace(self.format, compression=None)
        nameless = tempfile.TemporaryFile(dir=self._temporary.parent)  # noqa: SIM115
        self._events: IO[bytes] = self._stack.enter_context(nameless)

    def add_rows(self, rows: Rows) -> None:
        """The first block sets the columns. One that a later input lacks is filled with NaN, or with 0."""
        count = len(rows.atoms["weight"])
        self._types = self._types or {name: values.dtype for name, values in rows.atoms.items()}
        self.dropped_columns |= rows.atoms.keys() - self._types.keys()
        atoms = {
            name: rows.atoms[name]
            if name in rows.atoms
            else np.full(count, np.nan if kind.kind == "f" else 0, kind)
            for name, kind in self._types.items()
        }
        if self._remember is not None:
            self._remember(Rows(atoms, rows.products))
        for write in self._writers:
            write(Rows(atoms, rows.products | {"atom": rows.products["atom"] + self._atoms}))
        self._atoms += count

    @contextmanager
    def text(self) -> Iterator[Callable[[str], None] | None]:
        """What writes the events of one input; None for an output without events."""
        if self.text_format is None:
            yield None
        else:
            with self.text_format.stream(self._events) as write:
                yield write

    def add_text_file(self, path: Path) -> None:
        """The events of one input, as a worker has written and compressed them."""
        with path.open("rb") as part:
            shutil.copyfileobj(part, self._events)

    def finish(self, data: Propagation, trailers: Sequence[str]) -> None:
        if self.format is None or data.sample is None:
            return
        if self.format.kind == "hdf5":
            propagation.write_overview(self._hdf5, data)
        elif self.format.kind == "root":
            self._root.add_totals(sample_entries(data.sample))
        else:
            self._write_events(
                self.format, data.sample, sum(one.events_written for one in data.inputs), trailers
            )

    def _write_events(
        self, format: OutputFormat, sample: Sample, count: int, trailers: Sequence[str]
    ) -> None:
        own = self._texts | {name: repr(value) for name, value in sample_entries(sample).items()}
        norm = Norm.of(sample, count) if self._must_normalize else None
        self._events.seek(0)
        with self._temporary.open("wb") as raw:
            with format.stream(raw) as write:
                write(format.opening(self._headers, own, norm))
                if norm is not None:
                    for piece in format.normalized(
                        self._events, norm, sample.kept_cross_section_pb is not None
                    ):
                        write(piece)
            if norm is None:
                shutil.copyfileobj(self._events, raw, 2**20)
            with format.stream(raw) as write:
                write(format.closing(trailers, own))
