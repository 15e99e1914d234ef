"""An element's cross sections together with its amplitudes, for transport with interference."""

from dataclasses import dataclass
from typing import Self

from dimusim.collisions.amplitudes import Amplitudes
from dimusim.collisions.table import ElementTables


@dataclass(frozen=True, eq=False, kw_only=True)
class CoherentTables(ElementTables):
    amplitudes: Amplitudes

    @classmethod
    def of(cls, tables: ElementTables, amplitudes: Amplitudes) -> Self:
        """The tables with their amplitudes. Amplitudes of higher shells than the tables' are left out."""
        return cls(**vars(tables), amplitudes=amplitudes.cut_to(tables.n_max))


def amplitudes_of(tables: ElementTables) -> Amplitudes:
    """The amplitudes that come with an element's tables in a scenario with coherence."""
    assert isinstance(tables, CoherentTables), "these tables were gathered for a scenario without coherence"
    return tables.amplitudes
