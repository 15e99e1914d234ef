"""Atoms cross one layer. This is the only part of the Monte Carlo that knows how they move between states."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from numpy import uint64

from dimusim.model.flight import Flight
from dimusim.model.spectrum import Line
from dimusim.montecarlo.atoms import Atoms, Births, Jumps, Momenta
from dimusim.montecarlo.counting import JumpHistogram, Recording, ScannedBirths, Workspace, record
from dimusim.montecarlo.jit import kernel
from dimusim.montecarlo.jumps import (
    BATCH,
    Batch,
    JumpTable,
    ProcessChoice,
    Step,
    choose_jumps,
    choose_process,
    fly,
    jump,
    jump_table,
    look_up,
    retire,
    scratch_space,
)
from dimusim.montecarlo.streams import leg_offset
from dimusim.montecarlo.trajectories.crossing import trajectory_crossings
from dimusim.support.arrays import Floats, Ints


class Crossing(Protocol):
    """A way of crossing layers. Each thread has its own."""

    def cross(
        self, atoms: Atoms, layer: int, path_um: float | Floats, leg: int, recording: Recording
    ) -> Jumps:
        """Fly the bound atoms along `path_um` in a layer, update `atoms.state`, and `record` their jumps.

        The path is one for all, or one for each atom; it may be 0 or infinite. Atoms born in the layer start
        at their birth, and those born in later ones wait. `leg` selects their random numbers. The next call
        may overwrite the list that is returned.
        """


def crossings(flight: Flight) -> Callable[[], Crossing]:
    """A maker of each thread's way of crossing the layers of a flight. They share their tables."""
    if flight.rates.is_coherent:
        return trajectory_crossings(flight)
    beta_gamma = flight.spectrum.beta_gamma if isinstance(flight.spectrum, Line) else None
    tables = {material: jump_table(flight.rates, material, beta_gamma) for material in set(flight.materials)}
    by_layer, states = [tables[material] for material in flight.materials], flight.rates.channels.states
    return lambda: RateCrossing(by_layer, states)


class RateCrossing:
    """Each atom is in one state (n, l, m), and leaves it at the rates of a table."""

    def __init__(self, tables: Sequence[JumpTable], states: int) -> None:
        self._tables, self._states = tables, states
        self._batch, self._step, self._choice = scratch_space()
        self._workspace, self._jumps = Workspace.with_room(BATCH), Jumps.with_room(4 * BATCH)

    def cross(
        self, atoms: Atoms, layer: int, path_um: float | Floats, leg: int, recording: Recording
    ) -> Jumps:
        """See `Crossing.cross`."""
        course = layer, path_um, leg_offset(leg), self._tables[layer], self._states
        scratch = self._batch, self._step, atoms.momenta and self._choice, self._workspace
        task = atoms.key, atoms.state, atoms.momenta, atoms.births, *course, *recording, *scratch
        admitted = live = listed = 0
        while True:
            arguments: Any = *task, self._jumps, admitted, live, listed
            admitted, live, listed = _cross(*arguments)
            if not live:
                return self._jumps.select(slice(listed))
            self._jumps = self._jumps.doubled()


@kernel
def _cross(
    key: Ints,
    state: Ints,
    momenta: Momenta | None,
    births: Births | None,
    layer: int,
    path_um: Any,
    leg_start: Any,
    table: JumpTable,
    states: int,
    depth: JumpHistogram | None,
    scanned_births: ScannedBirths | None,
    lists_all: bool,
    batch: Batch,
    step: Step,
    choice: ProcessChoice,
    workspace: Workspace,
    jumps: Jumps,
    admitted: int,
    live: int,
    listed: int,
) -> tuple[int, int, int]:
    """Step a batch of atoms, and top it up, until all are done or the list of jumps is full.

    The last three arguments say how far the work has come, and are returned. Optional arrays are arguments
    of their own, since only then does numba leave out the code for those that are None.
    """
    latest = Jumps(batch.atom, batch.state, step.after, step.cause, batch.position_um)
    while True:
        while live < len(batch.atom) and admitted < len(key):
            atom, place = uint64(admitted), uint64(live)
            start_um, is_flying = 0.0, state[atom] < states
            if births is not None:
                start_um = births.position_um[atom] * (births.layer[atom] == layer)
                is_flying &= births.layer[atom] <= layer
            batch.atom[place], batch.state[place] = atom, state[atom]
            batch.stream[place], batch.position_um[place] = key[atom] + leg_start, start_um
            live += is_flying
            admitted += 1
        if live == 0 or listed + live > len(jumps.atom):
            return admitted, live, listed

        if momenta is None:
            look_up(batch, live, table, step)
        if momenta is not None:
            choose_process(batch, live, table, states, momenta, choice, step)
        fly(batch, live, step, path_um)
        live = retire(batch, live, step, state)  # those that have left the layer
        choose_jumps(batch, live, table, step)
        listed = record(latest, live, depth, scanned_births, lists_all, workspace, jumps, listed)
        jump(batch, live, step, states)
        live = retire(batch, live, step, state)  # those that have ended
