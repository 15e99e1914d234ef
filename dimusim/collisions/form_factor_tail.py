"""How much a cross section rests on the guessed tail of a form-factor table."""

from dataclasses import replace

from dimusim.collisions.corrections import born_total_cm2
from dimusim.collisions.setup import Collision
from dimusim.matter.elements import symbol
from dimusim.matter.screening import TabulatedScreening
from dimusim.support.errors import RankedWarning

LARGEST_TAIL_SHARE = 0.005


def tail_share(collision: Collision) -> float | None:
    """The relative change of the 1S total if f falls as 1/q past the table, and not as q^-4.

    An atom's f falls no more slowly than that where a table may end, so this bounds the tail's error.
    None if the screening is no table.
    """
    if not isinstance(collision.screening, TabulatedScreening):
        return None
    slow = replace(collision, screening=replace(collision.screening, tail_power=1))
    return abs(born_total_cm2(slow) / born_total_cm2(collision) - 1)


def tail_warning(collision: Collision) -> RankedWarning | None:
    """The share in words. It is a warning if its severity, the share, is above LARGEST_TAIL_SHARE."""
    share = tail_share(collision)
    if share is None:
        return None
    name = symbol(collision.z)
    size = f"up to {100 * share:.2g} %" if share > 1e-4 else "less than 0.01 %"
    text = (
        f"Of the 1S cross section on {name}, {size} rests on the extrapolated tail of the form-factor table."
    )
    mend = " Extend the table to higher q." if share > LARGEST_TAIL_SHARE else ""
    return RankedWarning(text + mend, f"form-factor tail of {name}", severity=share)
