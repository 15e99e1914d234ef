"""The seam between the Monte Carlo and the way in which atoms move between states."""

from collections.abc import Callable, Sequence
from typing import Protocol

from dimusim.model.medium import Medium, by_material
from dimusim.montecarlo.atoms import Atoms, Jumps
from dimusim.montecarlo.counting import Recording
from dimusim.montecarlo.jumps import RateCrossing, jump_table
from dimusim.montecarlo.trajectories.crossing import trajectory_crossings
from dimusim.support.arrays import Floats


class Crossing(Protocol):
    """A way of crossing media. Each thread has its own."""

    def cross(
        self,
        atoms: Atoms,
        layer: int,
        path_um: float | Floats,
        leg: int,
        recording: Recording,
        may_turn_back: bool = False,
    ) -> Jumps:
        """Fly the bound atoms along `path_um`, update `atoms.state`, and `record` their jumps.

        `layer` is the index of the medium. The path is one for all, or one for each atom; it may be 0 or
        infinite. Atoms born in the layer start at their birth, and those born in later ones wait. `leg`
        selects their random numbers, and `may_turn_back` is as in `Segments`. The next call may overwrite the
        list that is returned.
        """


def crossings(media: Sequence[Medium], beta_gamma: float | None = None) -> Callable[[], Crossing]:
    """A maker of each thread's way of crossing these media. They share their tables.

    `beta_gamma` is that of all atoms, if they do not bring their own.
    """
    if media[0].is_coherent:
        return trajectory_crossings(media, beta_gamma)
    tables = {material: jump_table(medium, beta_gamma) for material, medium in by_material(media).items()}
    by_layer, states = [tables[medium.material] for medium in media], media[0].channels.states
    return lambda: RateCrossing(by_layer.__getitem__, states)
