"""ROOT files, through uproot: atoms read from a TTree or RNTuple, and records written as two flat TTrees."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dimusim.events.io import tables
from dimusim.events.io.columns import find_columns
from dimusim.events.io.other_formats import other_format
from dimusim.events.io.source import EventCounts, InputBlock, ReadOptions
from dimusim.inputs.headings import plain_names
from dimusim.results.propagation import Columns, flat_columns
from dimusim.support.arrays import Floats, Ints
from dimusim.support.errors import InputError, located, optional_import, suggest
from dimusim.support.version import __version__

_ROWS = 2**14  # of a block
_MOST_PASSED_ON = 200  # further branches; a larger tree is an experiment's whole record


class RootFile:
    """An entry holds one atom, or lists of particles. A branch of three numbers is a vector."""

    def __init__(self, path: Path, selection: ReadOptions) -> None:
        self._uproot, self._awkward = (
            optional_import("uproot", "events"),
            optional_import("awkward", "events"),
        )
        self._path, self._selection, self._entries_read = path, selection, 0
        self.header, self.counts, self.trailer = tables.HEADER, EventCounts(), ""
        with self._refusing(lambda: "event 1, or the header before it"), self._opened() as file:
            if file.file.fEND > path.stat().st_size:
                raise EOFError(f"it has {path.stat().st_size:,} of its {file.file.fEND:,} bytes")
            self._name = self._tree_name(file)
            tree = file[self._name]
            self._entries = int(tree.num_entries)
            self._branches = dict(self._headings(tree))  # by heading: (branch, component)
            self._layout = find_columns(list(self._branches), selection)
        self.understood = f"the ROOT tree {self._name!r} with {self._layout.describe()}"

    def share_read(self) -> float:
        return self._entries_read / max(self._entries, 1)

    def blocks(self) -> Iterator[InputBlock]:
        others = self._layout.others if len(self._layout.others) <= _MOST_PASSED_ON else ()
        headings = list(dict.fromkeys([*(name for name, _ in self._layout.found.values()), *others]))
        step = 1024  # until the length of the entries' lists is known
        with self._opened() as file:
            while (first := self._entries_read) < self._entries:
                stop = min(first + step, self._entries)
                with self._refusing(lambda: f"events {first + 1} to {stop}"):  # noqa: B023
                    table, entries, empty = self._slice(file[self._name], headings, first, stop)
                    block = tables.table_block(
                        table, self._layout, self._selection, _namer(entries), self.counts, entries, empty
                    )
                self._entries_read = stop
                step = max(1, _ROWS * (stop - first) // max(len(entries), stop - first))
                yield block

    def _opened(self) -> Any:
        # Neither cached nor mapped, so that memory does not grow with the file.
        handler = self._uproot.source.file.MultithreadedFileSource
        return self._uproot.open({self._path: None}, array_cache=None, handler=handler, use_threads=False)

    @contextmanager
    def _refusing(self, where: Callable[[], str]) -> Iterator[None]:
        with located(self._path):
            try:
                yield
            except InputError:
                raise
            except Exception as error:  # uproot and its decompressors raise many types
                cause = " ".join(str(error).split())[:100] or type(error).__name__
                raise InputError(
                    f"{where()}: cut off or damaged ({cause}). Copy the file again, or generate it again."
                ) from None

    def _tree_name(self, file: Any) -> str:
        kinds = file.classnames(cycle=False)
        names = [
            name for name, kind in kinds.items() if kind.endswith(("TTree", "TNtuple", "TNtupleD", "RNTuple"))
        ]
        if not self._selection.tree and (
            "hepmc3_tree" in kinds or any("GenEventData" in one for one in kinds.values())
        ):
            raise other_format("HepMC3's ROOT")
        wanted = self._selection.tree or (names[0] if len(names) == 1 else "atoms")
        if wanted in names:
            return wanted
        if not names:
            raise InputError("holds no tree. Name a file with a TTree or an RNTuple.")
        if self._selection.tree:
            raise InputError(f"has no tree {wanted!r}, which events.tree names. {suggest(wanted, names)}")
        raise InputError(
            f'holds the trees {", ".join(names)}. Choose under [events], with tree = "{names[0]}".'
        )

    def _headings(self, tree: Any) -> Iterator[tuple[str, tuple[str, int | None]]]:
        """The branches of numbers, of lists of numbers, and of vectors."""
        for name in tree.keys(full_paths=False):
            try:
                form = self._array(tree, name, 0, 0).type.content
            except (
                self._uproot.interpretation.identify.UnknownInterpretation,
                TypeError,
                KeyError,
                ValueError,
            ):
                continue  # an object that uproot cannot read is no column of ours
            is_vector = getattr(form, "size", None) == 3
            if isinstance(
                getattr(form, "content", form), self._awkward.types.NumpyType
            ) and "string" not in str(form):
                if is_vector:
                    yield from ((f"{name}_{axis}", (name, i)) for i, axis in enumerate("xyz"))
                else:
                    yield name, (name, None)

    def _array(self, tree: Any, branch: str, first: int, stop: int) -> Any:
        return tree[branch].array(entry_start=first, entry_stop=stop)

    def _slice(self, tree: Any, headings: list[str], first: int, stop: int) -> tuple[Columns, Ints, Floats]:
        """A row for each particle, its entry counted from 1, and the weights of the entries without any.

        A single number serves its whole entry, and so does a list of one.
        """
        awkward, arrays = self._awkward, {}
        for heading in headings:
            branch, component = self._branches[heading]
            values = self._array(tree, branch, first, stop)
            arrays[heading] = values if component is None else values[:, component]
        lengths = {
            name: np.asarray(awkward.num(values)) for name, values in arrays.items() if values.ndim > 1
        }
        counts = lengths.get(headings[0], np.ones(stop - first, np.int64))
        table, weights = {}, np.ones(stop - first)
        for heading, values in arrays.items():
            if heading not in lengths or np.all(lengths[heading] == 1):
                own = np.asarray(awkward.flatten(values) if heading in lengths else values)
                table[heading] = np.repeat(own, counts)
                weights = own if heading == self._layout.found.get("weight", ("",))[0] else weights
            elif np.array_equal(lengths[heading], counts):
                table[heading] = np.asarray(awkward.flatten(values))
            elif heading in dict(self._layout.found.values()):
                raise InputError(
                    f"the lists of {heading!r} and {headings[0]!r} differ in length. Name other branches."
                )
        return table, np.repeat(np.arange(first + 1, stop + 1), counts), weights[counts == 0]


def _namer(entries: Ints) -> Callable[[int], str]:
    return lambda row: f"event {entries[row]} (entry {entries[row] - 1})"


_TITLES = {"atoms": "a row for each atom", "products": "a row for each product; atom is its atom's entry"}


class RootWriter:
    def __init__(self, file: Any) -> None:
        self._file, self._trees = file, dict[str, Any]()

    def add(self, atoms: Columns, products: Columns) -> None:
        for name, columns in ("atoms", atoms), ("products", products):
            flat = flat_columns(columns)
            branches = dict(zip(plain_names(list(flat)), flat.values(), strict=True))
            if name not in self._trees:  # mktree, since assigning arrays would make an RNTuple
                types = {branch: values.dtype for branch, values in branches.items()}
                self._trees[name] = self._file.mktree(name, types, title=_TITLES[name])
            if len(next(iter(branches.values()))):
                self._trees[name].extend(branches)

    def add_totals(self, totals: dict[str, float]) -> None:
        """As a tree of one entry, which `hadd` joins to one for each file."""
        tree = self._file.mktree("sample", dict.fromkeys(totals, float), title="the input as a whole")
        tree.extend({name: np.array([value], float) for name, value in totals.items()})


@contextmanager
def writing_root(path: Path, texts: dict[str, str]) -> Iterator[RootWriter]:
    """`texts` are stored by name, as TObjStrings, beside the version."""
    uproot = optional_import("uproot", "events")
    # An open file, since uproot would read a name with a colon as a URL.
    with path.open("w+b") as raw, uproot.recreate(raw, compression=uproot.LZ4(1)) as file:
        for name, text in (texts | {"dimusim_version": __version__}).items():
            file[name] = text
        yield RootWriter(file)
