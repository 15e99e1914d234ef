"""Tables, amplitudes and form factors as HDF5 groups, in a database and in the cache alike."""

import json
from typing import Any

import h5py
import numpy as np

from dimusim.atom.states import State
from dimusim.collisions.amplitudes import Amplitudes
from dimusim.collisions.setup import Collision
from dimusim.collisions.table import ElementTables
from dimusim.collisions.transitions import Transitions
from dimusim.formfactors.angular import multipole_orders
from dimusim.formfactors.stable import Expansion, sum_expansion
from dimusim.support.arrays import Floats
from dimusim.support.hdf5 import read_text, write_array, write_text
from dimusim.support.progress import tracked


def write_element(group: h5py.Group, collision: Collision, tables: ElementTables) -> None:
    """Store the tables with the inputs that they were built from. docs/formats.md has the layout."""
    group.attrs["n_max"] = tables.n_max
    write_inputs(group, collision)
    write_array(group, "total", tables.total, "cm^2")
    write_array(group, "first_state", tables.transitions.first, "index")
    write_array(group, "second_state", tables.transitions.second, "index")
    write_array(group, "transition", tables.transitions.cm2, "cm^2")
    if tables.ionization is not None:
        write_array(group, "ionization", tables.ionization, "cm^2")


def write_inputs(group: h5py.Group, collision: Collision) -> None:
    write_text(group, "inputs", json.dumps(collision.describe()))


def read_inputs(group: h5py.Group) -> dict[str, Any]:
    """What `Collision.describe` gave when the group was written."""
    return json.loads(read_text(group["inputs"]))


def read_element(group: h5py.Group) -> ElementTables:
    """The tables that `write_element` stored."""
    transitions = Transitions(group["first_state"][()], group["second_state"][()], group["transition"][()])
    ionization = group["ionization"][()] if "ionization" in group else None
    return ElementTables(int(group.attrs["n_max"]), group["total"][()], transitions, ionization)


def write_amplitudes(group: h5py.Group, amplitudes: Amplitudes) -> None:
    """Store the blocks end to end in one dataset, since hundreds of small ones would be slow to open.

    Each row of `blocks` holds a block's n_final, n_initial and M, and its numbers of operators and elements.
    """
    blocks = amplitudes.distinct
    group.attrs["n_max"] = amplitudes.n_max
    index = np.array([(*key, *values.shape) for key, values in blocks.items()], np.int32).reshape(-1, 5)
    write_array(group, "blocks", index, "index")
    write_array(group, "values", np.concatenate([np.zeros(0), *map(np.ravel, blocks.values())]), "cm")
    write_array(group, "loss", np.concatenate([matrix.ravel() for matrix in amplitudes.loss]), "cm^2")


def read_amplitudes(group: h5py.Group) -> Amplitudes:
    """The inverse of `write_amplitudes`."""
    index, shells = group["blocks"][()], np.arange(1, int(group.attrs["n_max"]) + 1)
    values = np.split(group["values"][()], np.cumsum(index[:, 3] * index[:, 4]))[:-1]
    losses = np.split(group["loss"][()], np.cumsum(shells**4))[:-1]
    return Amplitudes(
        len(shells),
        [loss.reshape(n * n, n * n) for n, loss in zip(shells, losses, strict=True)],
        {
            (upper, lower, change): block.reshape(operators, elements)
            for (upper, lower, change, operators, elements), block in zip(index.tolist(), values, strict=True)
        },
    )


# The form factors of a database, stored as the coefficients of their radial integrals.
#
# The coefficients give F exactly at any q, and depend on neither the target nor the atom.


def write_form_factors(group: h5py.Group, n_max: int) -> None:
    """One dataset for each l1 <= l2, indexed [n1 - l1 - 1, n2 - l2 - 1, multipole, k]."""
    n1, n2 = np.indices((n_max, n_max)).reshape(2, -1) + 1
    expansion = Expansion(n1, n2, range(2 * n_max - 1))
    for l1, l2 in tracked(((a, b) for a in range(n_max) for b in range(a, n_max)), "Form factors"):
        pairs, orders = np.flatnonzero((n1 > l1) & (n2 > l2)), multipole_orders(l1, l2)
        coefficients = expansion.coefficients(l1, l2, pairs, orders).transpose(1, 0, 2)
        # Beyond its last term a series holds only rounding errors; zeros compress.
        terms = (n1 + n2 - 1)[pairs, None, None] - np.array(orders)[:, None]
        coefficients = np.where(np.arange(expansion.terms) < terms, coefficients, 0.0)
        shaped = coefficients.reshape(n_max - l1, n_max - l2, len(orders), -1)
        write_array(group, f"{l1}_{l2}", shaped, "1", compress=True)


def read_radial_integrals(group: h5py.Group, initial: State, final: State, q: Floats) -> Floats:
    """The radial integrals R_L(q) between two states, with shape (L, q), for q in 1/a_B."""
    (n1, l1, _), (n2, l2, _) = sorted((initial, final), key=lambda state: state.l)
    coefficients = group[f"{l1}_{l2}"][n1 - l1 - 1, n2 - l2 - 1]
    return sum_expansion(coefficients, multipole_orders(l1, l2), q / (1 / n1 + 1 / n2))
