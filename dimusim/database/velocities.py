"""The velocities at which tables are built.

Born cross sections scale as 1/beta^2, so one table serves all. In the eikonal model, beta^2 sigma is
interpolated linearly in 1/beta^2 between tables on a fixed lattice, which every spectrum shares.
"""

from dataclasses import replace

from dimusim.atom.species import ALPHA
from dimusim.collisions.setup import Collision
from dimusim.support import limits

# The step in ln(1 + nu^2), with nu = Z alpha / beta. The error of the interpolation goes as its square.
LATTICE_STEP = 0.02


def tabulated(collision: Collision) -> Collision:
    """The collision whose table serves this one."""
    return replace(collision, beta=1.0) if collision.model == "born" else collision


def table_collisions(collision: Collision, slowest_beta: float, fastest_beta: float) -> list[Collision]:
    """The tables that a range of velocities needs, from the fastest to the slowest."""
    if collision.model == "born":
        return [tabulated(collision)]
    slowest = replace(collision, beta=slowest_beta)  # refuses a coupling past the model's limit
    return [slowest] if slowest_beta == fastest_beta else lattice(collision, slowest_beta, fastest_beta)


def lattice(collision: Collision, slowest_beta: float, fastest_beta: float) -> list[Collision]:
    """The lattice points that enclose a range of velocities."""
    nodes = [1.0]  # of 1/beta^2
    while nodes[-1] < slowest_beta**-2:
        step = LATTICE_STEP * (nodes[-1] + (collision.z * ALPHA) ** -2)
        nodes.append(nodes[-1] + min(step, nodes[-1]))
    nodes[-1] = min(
        nodes[-1], max(slowest_beta**-2, (0.999999 * limits.EIKONAL_COUPLING / (collision.z * ALPHA)) ** 2)
    )
    first = max(i for i, node in enumerate(nodes) if node <= fastest_beta**-2)
    return [replace(collision, beta=node**-0.5) for node in nodes[first:]]
