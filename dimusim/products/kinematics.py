"""Relativistic kinematics in MeV. Vectors have the shape (3, atom).

No formula here subtracts two large numbers, so that a pair keeps its small relative momentum at any boost.
"""

import numpy as np

from dimusim.support.arrays import Floats


def dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(first[0] * second[0] + first[1] * second[1] + first[2] * second[2])


def direction(cosine: Floats, azimuth: Floats) -> Floats:
    """The unit vector with this cosine to z."""
    sine = np.sqrt((1 - cosine) * (1 + cosine))
    return np.array([sine * np.cos(azimuth), sine * np.sin(azimuth), cosine])


def isotropic(uniforms: Floats) -> Floats:
    """A unit vector for each two uniform numbers."""
    return direction(2 * uniforms[0] - 1, 2 * np.pi * uniforms[1])


def dipole_direction(uniforms: Floats, share_of_0: Floats | float, axis: Floats) -> Floats:
    """A unit vector for each three uniform numbers, from a spin 1 with this share of the projection 0.

    Its angle to the axis follows (3/8)(1 - r)(1 + cos^2) + (3/4) r sin^2. That is a mixture of sin^2, of an
    even part and of cos^2, each of which has its quantiles in closed form.
    """
    part, even = uniforms[2], 2 * uniforms[0] - 1
    cosine = np.where(part < 0.75 + 0.25 * share_of_0, even, np.cbrt(even))
    if len(own := np.flatnonzero(part < share_of_0)):
        cosine[own] = 2 * np.sin(np.arcsin(even[own]) / 3)
    return from_axes(direction(cosine, 2 * np.pi * uniforms[1]), axes_along(axis))


def axes_along(vector: Floats) -> tuple[Floats, Floats, Floats]:
    """Right-handed unit vectors, of which the third lies along `vector`, or along z if that is 0."""
    length = np.sqrt(dot(vector, vector))
    x, y, z = vector / np.where(length > 0, length, 1)
    z = np.where(length > 0, z, 1.0)
    # The shortest rotation from +z or from -z, whichever is nearer.
    sign = np.copysign(1.0, z)
    bend = 1 / (sign + z)
    skew = -x * y * bend
    first, second = [1 - sign * x * x * bend, sign * skew, -sign * x], [skew, sign - y * y * bend, -y]
    return np.array(first), np.array(second), np.array([x, y, z])


def from_axes(parts: Floats, axes: tuple[Floats, Floats, Floats]) -> Floats:
    """The vector that has these `parts` along the `axes`."""
    return np.asarray(parts[0] * axes[0] + parts[1] * axes[1] + parts[2] * axes[2])


def boosted(
    momentum: Floats, mass: Floats | float, system_momentum: Floats, system_mass: Floats | float
) -> Floats:
    """(px, py, pz, E) in the laboratory, of a particle that has `momentum` in a moving system's rest frame.

    The two frames are related by a pure boost.
    """
    energy = np.sqrt(dot(momentum, momentum) + mass**2)
    system_energy = np.sqrt(dot(system_momentum, system_momentum) + system_mass**2)
    share = (energy + dot(momentum, system_momentum) / (system_energy + system_mass)) / system_mass
    four_momentum = np.empty((4, len(share)))
    four_momentum[:3] = momentum + share * system_momentum
    four_momentum[3] = np.sqrt(dot(four_momentum, four_momentum) + mass**2)
    return four_momentum


def two_body_momentum(mass: Floats | float, first: float, second: Floats | float) -> Floats:
    """Of each of the two products of a decay, in the parent's frame."""
    return np.asarray(
        np.sqrt((mass**2 - (first + second) ** 2) * (mass**2 - (first - second) ** 2)) / (2 * mass)
    )


def kinetic_energy(k: Floats, masses: tuple[float, float]) -> Floats:
    """By how much a pair with the relative momentum k is heavier than its two masses."""
    k2 = dot(k, k)
    return np.asarray(
        k2 / (np.sqrt(k2 + masses[0] ** 2) + masses[0]) + k2 / (np.sqrt(k2 + masses[1] ** 2) + masses[1])
    )


def longitudinal_kick(
    momentum: Floats, k: Floats, kick_across: Floats, masses: tuple[float, float]
) -> Floats:
    """The change in momentum along the flight that leaves the pair with the atom's energy.

    An atom of `momentum` P and mass M becomes a pair of mass M' with the kick q across its flight, so that
    (P + change)^2 = P^2 - (M'^2 - M^2) - q^2. It is NaN where the atom has too little energy for that.
    """
    gained = kinetic_energy(k, masses)
    needed = gained * (2 * sum(masses) + gained) + kick_across[0] ** 2 + kick_across[1] ** 2
    with np.errstate(invalid="ignore"):
        return np.asarray(-needed / (momentum + np.sqrt(momentum**2 - needed)))
