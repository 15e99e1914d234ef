"""The state vector between two collapses: how it moves, and how far it flies until the next one.

Between collapses, dpsi/dx = -i (H - i Gamma/2) psi. Without a field this mixes only the levels of one m and
one z-parity, at most five at n = 10. In a field, psi is turned to the axis of the field that this atom
sees, where m is conserved again. Jacobi's method gives the modes of that small matrix, with wave numbers k
and widths gamma:

    psi(x) = sum c_a |a> exp(-i k_a x - gamma_a x / 2)

So any distance is one step, however many oscillations it holds. With a spectrum, or in propagate, the modes
are found anew for each atom's momentum.

The distance to the collapse has the density f(x) = <psi(x)|Gamma|psi(x)>, and is drawn by rejection, with
no tolerance. With Gamma_ab = <a|Gamma|b>,

    f(x) <= sum S_a |c_a|^2 gamma_a exp(-gamma_a x)        S_a = sum_b |Gamma_ab| / sqrt(gamma_a gamma_b)

The bound is a sum of exponentials, which is easy to draw from, and is nearly tight in a foil. Where two
modes merge, as in critical damping, the c_a diverge. Collapses are then proposed at the highest rate of
Gamma, and thinned. An atom in a single state, such as 1S, has a plain exponential free path. Exponential
numbers come from a ziggurat, which is exact and needs no logarithm.
"""

import math
from typing import Any

import numpy as np

from dimusim.montecarlo.trajectories.state import (
    FIELD_STEPS,
    FIRST_PAIR,
    FIRST_SLOT,
    PROCESSES,
    SHELL,
    SIZE,
    SLOT_OF,
    TWIN,
    WEAKEST_FIELD,
    Atom,
    FieldTables,
    draw,
    filled_slots,
    group_size,
    norm,
    random_bits,
    scaled,
    squared,
)
from dimusim.support.arrays import Complexes, Floats
from dimusim.support.hashing import uniform
from dimusim.support.jit import compiled, inlined
from dimusim.support.limits import N_MAX_COHERENT

# An atom in a field: the field's terms of H and Gamma, and the turn of its state vector to the field's axis.
#
# Inside such a layer m is counted about the field that the atom sees. At the faces it is about the flight.

_LOG_WEAKEST = math.log(WEAKEST_FIELD)
_M_ZERO = N_MAX_COHERENT - 1  # the place of m = 0 among an atom's phases


@inlined
def add_field_terms(atom: Atom, tables: FieldTables, group: Any, size: Any) -> None:
    """Add -e E.r to `atom.matrix`, and the ionisation of each parabolic state to `atom.loss`."""
    first, n, unit = FIRST_SLOT[group], float(SHELL[group]), tables.hartree * atom.factor[0]
    step = FIELD_STEPS * (1 - math.log(n * n * n * n * atom.field) / _LOG_WEAKEST)
    below = min(int(step), FIELD_STEPS - 1)
    for i in range(size):
        for j in range(size):
            atom.matrix[i, j] += unit * atom.field * tables.coupling[first + i, j]
    if step <= 0:
        return
    for state in range(first, first + size):
        low, high = tables.log_ionization[state, below], tables.log_ionization[state, below + 1]
        rate = unit * math.exp(low + (high - low) * (step - below))
        for i in range(size):
            for j in range(size):
                atom.loss[first + i, j] += rate * tables.parabolic[state, i] * tables.parabolic[state, j]


@inlined
def aim(atom: Atom, n: Any, x: float, y: float, z: float) -> None:
    """Note the direction of the field, for the turns of shell n and of all below it."""
    across = math.sqrt(x * x + y * y)
    polar = complex(z / atom.field, -across / atom.field)
    azimuth = complex(x / across, -y / across) if across > 0 else 1 + 0j
    atom.polar_phase[_M_ZERO] = atom.azimuth_phase[_M_ZERO] = 1
    for m in range(1, n):
        atom.polar_phase[_M_ZERO + m] = atom.polar_phase[_M_ZERO + m - 1] * polar
        atom.polar_phase[_M_ZERO - m] = atom.polar_phase[_M_ZERO + m].conjugate()
        atom.azimuth_phase[_M_ZERO + m] = atom.azimuth_phase[_M_ZERO + m - 1] * azimuth
        atom.azimuth_phase[_M_ZERO - m] = atom.azimuth_phase[_M_ZERO + m].conjugate()


@compiled
def turn_level(atom: Atom, psi: Any, about_y: Complexes, first_state: Any, l: Any, sense: Any) -> None:
    """Turn the amplitudes of one level, whose state of m = -l is given.

    With `sense` +1 they go from the field's axis to the flight's, by Wigner's
    D = exp(-i azimuth L_z) exp(-i polar L_y). With -1 they go the other way, by its inverse.
    """
    size = 2 * l + 1
    for i in range(size):
        atom.multiplet[i] = 0
    for j in range(size):
        amplitude = psi[SLOT_OF[first_state + j]] * atom.azimuth_phase[_M_ZERO - (j - l) * (sense < 0)]
        for i in range(size):
            atom.multiplet[i] += about_y[l, j, i].conjugate() * amplitude
    for i in range(size):
        atom.multiplet[i] *= atom.polar_phase[_M_ZERO + (i - l) * sense]
    for j in range(size):
        amplitude = 0j
        for i in range(size):
            amplitude += about_y[l, j, i] * atom.multiplet[i]
        psi[SLOT_OF[first_state + j]] = amplitude * atom.azimuth_phase[_M_ZERO + (j - l) * (sense > 0)]


@compiled
def turn_shell(atom: Atom, about_y: Complexes, sense: Any) -> None:
    """`turn_level` for a state vector that fills its shell."""
    for l in range(1, np.int64(SHELL[atom.first_block])):
        turn_level(atom, atom.psi, about_y, FIRST_SLOT[atom.first_block] + l * l, l, sense)


# The motion between collapses, d psi/dx = -i K psi with K = H - i Gamma / 2, in one step of any length.
#
# K acts within each group of blocks, and is a symmetric matrix there. Its eigenvectors are the modes, and
#
#     psi(x) = sum over the modes of coefficient mode exp(-i wave_number x - width x / 2)
#
# The modes of a group are found when an atom first needs them, and serve until the conditions change.

NEVER_UM = 1e50  # longer than any flight
_LEAST_LOSS = 1e-100  # in 1/um: even a stable state then collapses, but beyond NEVER_UM
_NEGLIGIBLE_ANGLE = 1e-10
_MOST_SWEEPS = 100


@inlined
def expand_in_modes(atom: Atom, shift: Floats, loss: Floats, fields: FieldTables | None, size: Any) -> None:
    """Find the coefficients of the state vector. With no fields it fills one block, of this size."""
    if fields is None:
        _expand_group(atom, shift, loss, fields, np.int64(atom.first_block), size)
    if fields is not None:
        group = np.int64(atom.first_block)
        while group < atom.end_block:  # a `range` with this step would cost a division
            _expand_group(atom, shift, loss, fields, group, group_size(atom, group))
            group += atom.joined


@inlined
def _expand_group(
    atom: Atom, shift: Floats, loss: Floats, fields: FieldTables | None, group: Any, size: Any
) -> None:
    first, twin = FIRST_SLOT[group], FIRST_SLOT[TWIN[group]]
    # In a field most of a shell is often empty, and needs no modes: whatever stands there gives 0.
    is_filled = fields is None or norm(atom.psi, np.int64(first), size) > 0
    if is_filled and atom.solved_for[TWIN[group]] != atom.conditions:
        _find_modes(atom, shift, loss, fields, TWIN[group], size)
    for a in range(size):
        overlap = atom.mode[twin + a, 0] * atom.psi[first]
        for i in range(1, size):
            overlap += atom.mode[twin + a, i] * atom.psi[first + i]
        atom.coefficient[first + a] = scaled(overlap, atom.dual_scale[twin + a])


@inlined
def advance(atom: Atom, psi: Any, fields: FieldTables | None, size: Any, distance_um: float) -> None:
    """Set `psi` to the state vector at this distance from where `expand_in_modes` found it."""
    if fields is None:
        advance_group(atom, psi, fields, np.int64(atom.first_block), size, distance_um)
    if fields is not None:
        group = np.int64(atom.first_block)
        while group < atom.end_block:
            advance_group(atom, psi, fields, group, group_size(atom, group), distance_um)
            group += atom.joined


@inlined
def advance_group(
    atom: Atom, psi: Any, fields: FieldTables | None, group: Any, size: Any, distance_um: float
) -> None:
    """`advance` for one group. It leaves the part of each mode in `atom.amplitude`.

    With no fields this is the only group, and its length and phase do not matter. Then the factor of its
    first mode, which lives longest, is left out of all.
    """
    first, twin = FIRST_SLOT[group], FIRST_SLOT[TWIN[group]]
    standing, common_width, common_wave_number = 0, 0.0, 0.0
    if fields is None:
        standing, common_width, common_wave_number = 1, atom.width[twin], atom.wave_number[twin]
        atom.amplitude[0] = atom.coefficient[first]
    for a in range(standing, size):
        amplitude = atom.coefficient[first + a]
        if fields is None or amplitude != 0:
            phase = _phase((common_wave_number - atom.wave_number[twin + a]) * distance_um)
            modulus = math.exp(0.5 * (common_width - atom.width[twin + a]) * distance_um)
            amplitude = scaled(amplitude * phase, modulus)
        atom.amplitude[a] = amplitude
    for i in range(size):
        amplitude = atom.amplitude[0] * atom.mode[twin, i]
        for a in range(1, size):
            amplitude += atom.amplitude[a] * atom.mode[twin + a, i]
        psi[first + i] = amplitude


@inlined
def loss_rate(atom: Atom, first: Any, twin: Any, size: Any) -> float:
    """<psi| Gamma |psi> in the group that begins at slot `first`. `twin` is the first slot at its |m|."""
    rate = 0.0
    for i in range(size):
        one = atom.psi[first + i]
        rate += atom.loss[twin + i, i] * squared(one)
        for j in range(i):
            rate += 2 * atom.loss[twin + i, j] * (one.conjugate() * atom.psi[first + j]).real
    return rate


@compiled
def _find_modes(
    atom: Atom, shift: Floats, loss: Floats, fields: FieldTables | None, group: Any, size: Any
) -> None:
    """Set up H and Gamma in a group, and diagonalise K."""
    first, matrix = FIRST_SLOT[group], atom.matrix
    for i in range(size):
        for j in range(size):
            matrix[i, j] = atom.factor[0] * shift[first + i] * (i == j)
            atom.loss[first + i, j], atom.mode[first + i, j] = _LEAST_LOSS * (i == j), 1.0 * (i == j)
    for block in range(group, group + atom.joined):
        own, offset = SIZE[block], SIZE[group] * (block > group)
        for i in range(own):
            for j in range(own):
                for p in range(PROCESSES):
                    rate = atom.factor[p] * loss[atom.process[p], FIRST_PAIR[block] + i * own + j]
                    atom.loss[first + offset + i, offset + j] += rate
    if fields is not None and atom.field > 0:
        add_field_terms(atom, fields, group, size)

    fastest = 0.0
    for i in range(size):
        row_sum = 0.0  # Gershgorin's bound on the eigenvalues
        for j in range(size):
            matrix[i, j] -= 0.5j * atom.loss[first + i, j]
            row_sum += abs(atom.loss[first + i, j])
        fastest = row_sum if row_sum > fastest else fastest
    diagonalize(matrix, size, atom.mode, first)

    for a in range(size):
        length_squared = 0.0
        for i in range(size):
            length_squared += squared(atom.mode[first + a, i])
        for i in range(size):
            atom.mode[first + a, i] *= 1 / math.sqrt(length_squared)
        atom.wave_number[first + a], atom.dual_scale[first + a] = matrix[a, a].real, length_squared
    _find_widths(atom, first, size)
    if fields is None:
        _put_narrowest_first(atom, first, size)
    for a in range(size):
        atom.lifetime_um[first + a] = 1 / atom.width[first + a]
    atom.fastest_loss[group], atom.solved_for[group] = fastest, atom.conditions


@inlined
def _find_widths(atom: Atom, first: Any, size: Any) -> None:
    """Each mode's width G_aa and its enhancement, the sum over b of |G_ab| / sqrt(G_aa G_bb).

    G_ab = <a| Gamma |b>. A width may be 1e-12 of the energies beside it, and only so keeps its digits.
    """
    for b in range(size):
        for i in range(size):
            atom.mode_loss[i] = 0
            for j in range(size):
                atom.mode_loss[i] += atom.loss[first + i, j] * atom.mode[first + b, j]
        atom.enhancement[first + b] = 1
        for a in range(b, -1, -1):
            element = 0j
            for i in range(size):
                element += atom.mode[first + a, i].conjugate() * atom.mode_loss[i]
            if a == b:
                atom.width[first + b] = abs(element.real)
            else:
                overlap = math.sqrt(squared(element) / (atom.width[first + a] * atom.width[first + b]))
                atom.enhancement[first + a] += overlap if overlap < 1 else 1
                atom.enhancement[first + b] += overlap if overlap < 1 else 1


@inlined
def _put_narrowest_first(atom: Atom, first: Any, size: Any) -> None:
    """Swap the mode that lives longest, b, with the first, a."""
    a = b = int(first)
    for slot in range(a, a + size):
        b = slot if atom.width[slot] < atom.width[b] else b
    for values in (atom.wave_number, atom.width, atom.enhancement, atom.dual_scale):
        values[a], values[b] = values[b], values[a]
    for i in range(size):
        atom.mode[a, i], atom.mode[b, i] = atom.mode[b, i], atom.mode[a, i]


@inlined
def diagonalize(matrix: Any, size: Any, vectors: Any, first: Any) -> None:
    """Jacobi's method for a complex symmetric matrix, which is left with its eigenvalues on the diagonal.

    The rows from vectors[first] on start as the unit matrix, and end as eigenvectors v with v.v = 1.
    """
    for _ in range(_MOST_SWEEPS):
        is_diagonal = True
        for q in range(1, size):
            for p in range(q):
                half_gap, coupling = 0.5 * (matrix[q, q] - matrix[p, p]), matrix[p, q]
                if squared(coupling) <= _NEGLIGIBLE_ANGLE**2 * squared(half_gap):
                    continue
                is_diagonal = False
                root = _square_root(half_gap * half_gap + coupling * coupling)
                if squared(root) < 1e-12 * squared(coupling):  # two modes merge: part them by a hair
                    root = 1e-6 * coupling
                root = -root if (half_gap.conjugate() * root).real < 0 else root
                tangent = coupling * _inverse(half_gap + root)
                cosine = _inverse(_square_root(1 + tangent * tangent))
                sine = tangent * cosine
                lower, upper = matrix[p, p] - tangent * coupling, matrix[q, q] + tangent * coupling
                for i in range(size):
                    one, other = matrix[p, i], matrix[q, i]
                    matrix[p, i] = matrix[i, p] = cosine * one - sine * other
                    matrix[q, i] = matrix[i, q] = sine * one + cosine * other
                    one, other = vectors[first + p, i], vectors[first + q, i]
                    vectors[first + p, i] = cosine * one - sine * other
                    vectors[first + q, i] = sine * one + cosine * other
                matrix[p, p], matrix[q, q], matrix[p, q], matrix[q, p] = lower, upper, 0, 0
        if is_diagonal:
            return


@inlined
def _phase(angle: float) -> complex:
    """exp(i angle). In a foil the angles are small, and their series is as exact and much quicker."""
    z = angle * angle
    if z > 0.1:
        return complex(math.cos(angle), math.sin(angle))
    cosine = 1 - z * (1 / 2 - z * (1 / 24 - z * (1 / 720 - z * (1 / 40320 - z * (1 / 3628800)))))
    sinc = 1 - z * (1 / 6 - z * (1 / 120 - z * (1 / 5040 - z * (1 / 362880 - z * (1 / 39916800)))))
    return complex(cosine, angle * sinc)


@inlined
def _square_root(z: complex) -> complex:
    """One of the two. Like `_inverse`, it is twice as fast as the library's, which guards overflow."""
    larger = math.sqrt(0.5 * (math.sqrt(squared(z)) + abs(z.real))) + 1e-300
    smaller = 0.5 * z.imag / larger
    return complex(larger, smaller) if z.real >= 0 else complex(smaller, larger)


@inlined
def _inverse(z: complex) -> complex:
    return z.conjugate() * (1 / squared(z))


# Exponential random numbers without a logarithm, by the ziggurat method (Marsaglia and Tsang). It is exact.
#
# An atom that flies alone would wait for each logarithm. So the area under exp(-x) is covered by strips of
# equal area, and a point is drawn in one of them. Nearly always it lies short of the end of the strip above,
# and so under the curve.

_STRIPS = 512
_TAIL = 8.481739963222731  # the lowest strip also stands for all beyond this; then the highest ends at 1


def strips() -> tuple[Floats, Floats]:
    """The length and the lower edge of each strip, from the lowest up, and then those of the top."""
    lengths, heights = [1 + _TAIL], [0.0, math.exp(-_TAIL)]
    area = lengths[0] * heights[1]
    while len(lengths) < _STRIPS:
        lengths.append(-math.log(heights[-1]))
        heights.append(heights[-1] + area / lengths[-1])
    return np.array([*lengths, 0]), np.array(heights)


_LENGTH, _HEIGHT = strips()


@inlined
def draw_exponential(atom: Atom) -> float:
    """The next number of an atom's stream with the density exp(-x)."""
    skipped = 0.0
    while True:
        bits = random_bits(atom)
        strip = np.int64(bits & np.uint64(_STRIPS - 1))  # `uniform` leaves these bits unused
        x = float(uniform(bits) * _LENGTH[strip])
        if x < _LENGTH[strip + 1]:
            return skipped + x
        if strip == 0:  # the tail has the shape of the whole
            skipped += _TAIL
        elif _HEIGHT[strip] + draw(atom) * (_HEIGHT[strip + 1] - _HEIGHT[strip]) < math.exp(-x):
            return skipped + x


# How far an atom flies until its next collapse.
#
# The norm of psi(x) is the probability of no collapse so far, so the distance has the density
# f(x) = <psi(x)| Gamma |psi(x)>. It may oscillate millions of times as it falls, and the phase at the
# collapse decides which channel is taken. Both samplers here accept or reject proposals, so they are exact at
# any number of oscillations and need no tolerance.

_MANY_PROPOSALS = 20


@inlined
def choose_group(atom: Atom) -> Any:
    """The norm is a sum over the groups. So one of them, drawn by its share, may decide the next collapse."""
    chosen: Any = np.int64(atom.first_block)
    if atom.end_block - atom.first_block > atom.joined:
        first, size = filled_slots(atom)
        rest = draw(atom) * norm(atom.psi, first, size)
        for group in range(chosen, atom.end_block, atom.joined):
            share = norm(atom.psi, np.int64(FIRST_SLOT[group]), group_size(atom, group))
            chosen = group if rest > 0 and share > 0 else chosen
            rest -= share
    return chosen


@inlined
def find_collapse(
    atom: Atom, fields: FieldTables | None, group: Any, size: Any, path_um: float
) -> tuple[float, float]:
    """The distance to the collapse, where it leaves the group's psi, or any beyond `path_um`.

    With it comes the number that accepted it, which is uniform between 0 and f and can choose the channel.

    A mode a, with the coefficient c and the width gamma, proposes the distance of its own decay. That works
    since interference raises its part of f by at most its `enhancement` S:

        f(x) <= sum over the modes of S_a |c_a|^2 gamma_a exp(-gamma_a x)

    It takes sum of S_a |c_a|^2 proposals on average: about 1 in a foil, and at most the number of modes if
    they are orthogonal. But where two modes merge, as in critical damping, their coefficients diverge. There
    thinning takes over, which proposes collapses at the group's highest rate.
    """
    first, twin = np.int64(FIRST_SLOT[group]), FIRST_SLOT[TWIN[group]]
    fastest, proposals = atom.fastest_loss[TWIN[group]], 0.0
    for a in range(size):
        proposals += atom.enhancement[twin + a] * squared(atom.coefficient[first + a])
    is_thinning = proposals > _MANY_PROPOSALS and fastest * _lifetime_um(atom, first, twin, size) < proposals

    distance_um = 0.0
    while True:
        free_paths = draw_exponential(atom)
        if is_thinning:
            distance_um += free_paths / fastest
        else:
            distance_um = (
                free_paths * atom.lifetime_um[twin + _choose_mode(atom, first, twin, size, proposals)]
            )
        if is_thinning and distance_um >= path_um:
            return distance_um, 0.0
        advance_group(atom, atom.psi, fields, group, size, distance_um)
        density, bound = loss_rate(atom, first, twin, size), 0.0
        for a in range(size):
            bound += atom.enhancement[twin + a] * atom.width[twin + a] * squared(atom.amplitude[a])
        if is_thinning:
            bound = fastest * norm(atom.psi, first, size)
        height = draw(atom) * bound
        if not height > density:
            return distance_um, height


@inlined
def _choose_mode(atom: Atom, first: Any, twin: Any, size: Any, proposals: float) -> int:
    """The one that makes the next proposal."""
    rest, chosen = draw(atom) * proposals, 0
    for a in range(size - 1):  # counted, since a branch would often be mispredicted
        rest -= atom.enhancement[twin + a] * squared(atom.coefficient[first + a])
        chosen += int(rest > 0)
    return chosen


@inlined
def _lifetime_um(atom: Atom, first: Any, twin: Any, size: Any) -> float:
    """The mean over the modes, by their coefficients."""
    weight = total_um = 0.0
    for a in range(size):
        share = squared(atom.coefficient[first + a])
        weight, total_um = weight + share, total_um + share * atom.lifetime_um[twin + a]
    return total_um / weight
