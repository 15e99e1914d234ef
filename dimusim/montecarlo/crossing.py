"""The seam between the Monte Carlo and the way in which atoms move between states."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from dimusim.model.medium import Medium, by_material
from dimusim.montecarlo.atoms import Atoms, Jumps
from dimusim.montecarlo.counting import Recording
from dimusim.montecarlo.jumps import RateCrossing, jump_table
from dimusim.montecarlo.trajectories.crossing import (
    CoherentMedium,
    TrajectoryCrossing,
    collapse_tables,
    fields_of,
)
from dimusim.support.arrays import Floats


class Crossing(Protocol):
    """A way of crossing media. Each thread has its own."""

    def cross(
        self,
        table: Any,
        atoms: Atoms,
        layer: int,
        path_um: float | Floats,
        leg: int,
        recording: Recording,
        may_turn_back: bool = False,
    ) -> Jumps:
        """Fly the bound atoms along `path_um`, update `atoms.state`, and `record` their jumps.

        `table` is what this way needs of the medium, and `layer` that medium's index. The path is one for
        all, or one for each atom; it may be 0 or infinite. Atoms born in the layer start at their birth, and
        those born in later ones wait. `leg` selects their random numbers, and `may_turn_back` is as in
        `Segments`. The next call may overwrite the list that is returned.
        """


class StackCrossing(NamedTuple):
    """A way of crossing, with the table of each layer."""

    way: Crossing
    tables: Sequence[Any]

    def cross(self, atoms: Atoms, layer: int, path_um: float | Floats, recording: Recording) -> Jumps:
        return self.way.cross(self.tables[layer], atoms, layer, path_um, layer, recording)


def crossings(media: Sequence[Medium], beta_gamma: float | None = None) -> Callable[[], StackCrossing]:
    """A maker of each thread's way of crossing these layers. They share their tables.

    `beta_gamma` is that of all atoms, if they do not bring their own.
    """
    if not media[0].is_coherent:
        rates = {material: jump_table(one, beta_gamma) for material, one in by_material(media).items()}
        by_layer: list[Any] = [rates[medium.material] for medium in media]
        return lambda: StackCrossing(RateCrossing(media[0].channels.states), by_layer)
    collapses = {material: collapse_tables(medium) for material, medium in by_material(media).items()}
    by_layer = [CoherentMedium(medium, collapses[medium.material]) for medium in media]
    fields = fields_of(media[0].atom, [medium.field for medium in media])
    return lambda: StackCrossing(TrajectoryCrossing(beta_gamma, *fields), by_layer)
