"""What the compiled trajectories work on: the order of the amplitudes, the atom in flight, and the tables.

It imports no physics, so that the machine code stays in the cache when a rate changes.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dimusim.atom.states import quantum_numbers
from dimusim.support.arrays import Complexes, Floats, Ints
from dimusim.support.hashing import GOLDEN, mix, uniform
from dimusim.support.jit import inlined
from dimusim.support.limits import N_MAX_COHERENT

# The order in which a trajectory holds its amplitudes: by n, then m, then z-parity, then l.
#
# A block is the levels of one n, one m and one z-parity (-1)^(l - m). Between collapses an amplitude stays in
# its block. A field joins the two blocks of each m about its own axis, and these stand side by side. A place
# in this order is a slot. The numbering is the same for any n_max, so compiled code has it as constants.


@inlined
def first_block(n: Any) -> Any:
    """That of m = 1 - n and even parity. The odd blocks of |m| = n - 1 are empty."""
    return 2 * (n - 1) * (n - 1)


_n, _l, _m = quantum_numbers(N_MAX_COHERENT)
BLOCKS = first_block(N_MAX_COHERENT + 1)

# For each state of the tables
BLOCK_OF = (2 * (_n * (_n - 1) + _m) + (_l - _m) % 2).astype(np.uint16)
SLOT_OF = np.argsort(np.lexsort((_l, BLOCK_OF))).astype(np.uint16)
# For each slot
STATE_AT = np.argsort(SLOT_OF).astype(np.uint16)
L_AT = _l[STATE_AT].astype(np.uint16)
# For each block. The running sums have one more entry, for their end.
SIZE = np.bincount(BLOCK_OF, minlength=BLOCKS).astype(np.uint16)
FIRST_SLOT = np.append(0, np.cumsum(SIZE)).astype(np.uint16)
FIRST_PAIR = np.append(0, np.cumsum(SIZE**2)).astype(np.uint16)  # of slots, as in a matrix on the block
SHELL = (np.sqrt(np.arange(BLOCKS) // 2) + 1).astype(np.uint16)
_signed_m = np.arange(BLOCKS) // 2 - SHELL * (SHELL.astype(int) - 1)
TWIN = (np.arange(BLOCKS) - 4 * np.minimum(_signed_m, 0)).astype(np.uint16)  # at |m|; it moves alike


# The one atom that a thread is flying: its state vector, what it meets, and room to work in.
#
# It is a single record, so that compiled functions hand on one pointer and not twenty arrays.

Atom: TypeAlias = Any  # a record of the type below
PROCESSES = 3  # that act at one momentum: the decays, and the collisions at the nodes on either side

_SLOTS, _LEVELS, _MULTIPLET = len(SLOT_OF), N_MAX_COHERENT, 2 * N_MAX_COHERENT - 1
_RECORD: list[Any] = [
    ("stream", np.uint64),  # the counter of its next random number
    ("position_um", float),
    ("row", int),  # in `Atoms`
    ("counted_in", int),  # the state that its last measurement found, or its sink
    ("next_depth", np.uint32),  # it has passed the `Checkpoints` before these two
    ("next_scan_share", np.uint32),
    ("listed", np.uint32),  # the rows of the list of jumps that are in use
    # The state vector. It fills one block or a whole shell, and the rest of `psi` is left over from before.
    ("psi", complex, _SLOTS),
    ("measured", complex, _SLOTS),  # psi at a checkpoint, to be measured
    ("first_block", np.uint32),
    ("end_block", np.uint32),
    # What it meets
    ("process", np.uint32, PROCESSES),
    ("factor", float, PROCESSES),  # of each process, at its momentum
    ("field", float),  # in its rest frame, in atomic units
    ("joined", np.uint32),  # the number of blocks that move as one group: 2 in a field, or else 1
    ("polar_phase", complex, _MULTIPLET),  # exp(-i m angle) for the field's direction
    ("azimuth_phase", complex, _MULTIPLET),
    ("conditions", int),  # counts the changes of all that the modes depend on
    # The modes of each group with m >= 0, and how much of each the state vector held at `position_um`
    ("solved_for", int, BLOCKS),  # the conditions
    ("loss", float, (_SLOTS, _LEVELS)),  # Gamma in 1/um
    ("fastest_loss", float, BLOCKS),  # no state of the group collapses at a higher rate
    ("wave_number", float, _SLOTS),  # of its phase, in 1/um
    ("width", float, _SLOTS),  # in 1/um
    ("lifetime_um", float, _SLOTS),  # 1 / width
    ("enhancement", float, _SLOTS),  # the most by which interference multiplies its rate of collapse
    ("mode", complex, (_SLOTS, _LEVELS)),  # rows of unit length
    ("dual_scale", float, _SLOTS),  # a mode's dual is this multiple of it, without a conjugate
    ("coefficient", complex, _SLOTS),
    # The channel by which it ends
    ("last_process", np.uint32),
    ("last_block", np.uint32),
    ("last_rank", int),
    # Room to work in
    ("matrix", complex, (_LEVELS, _LEVELS)),  # K of one group
    ("amplitude", complex, _LEVELS),  # of each mode, in the group that was last advanced
    ("density", float, _LEVELS**2),  # Re - Im of |psi><psi| in one block
    ("mode_loss", complex, _LEVELS),  # Gamma times one mode
    ("jumped", complex, _SLOTS),  # A psi
    ("multiplet", complex, _MULTIPLET),  # one level, while it is turned
]


def room_for_an_atom() -> Any:
    """An array of one `Atom`."""
    return np.zeros(1, np.dtype(_RECORD, align=True)).view(np.recarray)


@inlined
def random_bits(atom: Atom) -> Any:
    """The next 64 bits of its stream."""
    bits = mix(atom.stream)
    atom.stream += GOLDEN
    return bits


@inlined
def draw(atom: Atom) -> float:
    """The next number of its stream, strictly between 0 and 1."""
    return uniform(random_bits(atom))


@inlined
def is_one_state(atom: Atom) -> Any:
    """Whether its state vector has a single amplitude, so that there is nothing to interfere."""
    return FIRST_SLOT[atom.end_block] - FIRST_SLOT[atom.first_block] == 1


@inlined
def squared(z: complex) -> float:
    """|z|^2."""
    return z.real * z.real + z.imag * z.imag


@inlined
def scaled(z: complex, factor: float) -> complex:
    """z times a real factor, which numba would first make complex."""
    return complex(z.real * factor, z.imag * factor)


@inlined
def norm(psi: Any, first: Any, size: Any) -> float:
    """The sum of |psi|^2 over `size` slots from the `first`."""
    total = 0.0
    for i in range(size):
        total += squared(psi[first + i])
    return total


@inlined
def group_size(atom: Atom, group: Any) -> Any:
    """The number of slots in the group that begins with this block."""
    return np.int64(FIRST_SLOT[group + atom.joined]) - np.int64(FIRST_SLOT[group])


@inlined
def filled_slots(atom: Atom) -> tuple[Any, Any]:
    """The first slot of the state vector, and their number."""
    first = np.int64(FIRST_SLOT[atom.first_block])
    return first, np.int64(FIRST_SLOT[atom.end_block]) - first


# The tables that compiled code reads. `crossing.py` fills them.

# Ionisation rates are tabulated against ln(n^4 F). Below the first value no atom lives to be ionised, and
# above 1 the rates go as F. Interpolating their logarithms is good to 3e-4 at the peak, and 3e-5 below it.
WEAKEST_FIELD, FIELD_STEPS = 0.01, 2048


class CollapseTables(NamedTuple):
    """The collapses that can happen in one material.

    A process is the decays, or the collisions at one node of the velocity. From each block it has a channel
    to every block, with jump operators A[k], and to every sink. A state vector takes a channel at the rate
    <psi| G |psi>, where G = sum of A[k]^+ A[k]. Rates are in 1/um, before their factor for the momentum.
    Each block's channels are ranked by their strength, so that a search through them ends early.
    """

    shift: Floats  # of each slot's level, in 1/um at beta gamma = 1
    loss: Floats  # [process, pair of slots]: Gamma, the sum of G over the channels
    rates: Floats  # [process, (block, rank, pair of slots)]: Re G + Im G, which holds all of a Hermitian G
    targets: Ints  # [process, block, rank]: the final block, or -1 - sink
    operators: Complexes  # [k, element]; real for equal masses
    elements: Ints  # [process, final slot, initial slot]: the element; number 0 is zero


class FieldTables(NamedTuple):
    """In atomic units. Rows are slots with m >= 0, and columns the slots of the same n and m."""

    hartree: float  # in 1/um at beta gamma = 1
    coupling: Floats  # the energy per unit field
    parabolic: Floats  # a parabolic state in each row
    log_ionization: Floats  # [row, step] of these states
    about_y: Complexes  # [l, l + m, eigenstate]: those of L_y, with rising eigenvalues
