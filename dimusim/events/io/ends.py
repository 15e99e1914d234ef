"""Records as the text from which events are written."""

from functools import cache
from itertools import pairwise

import numpy as np

from dimusim.atom.states import State
from dimusim.events.io.source import AtomEnd, EventUnits
from dimusim.events.io.text_events import as_lines
from dimusim.results.propagation import OUTCOME_NAMES, Rows
from dimusim.support.arrays import Floats


def atom_ends(rows: Rows, share: Floats, mass_mev: float, frames: EventUnits) -> list[AtomEnd]:
    atoms, products = rows
    mev, um, start_time_um = (values[:, None] for values in frames)
    momentum = np.linalg.norm(atoms["momentum_mev"], axis=1, keepdims=True)
    energy, mass = np.hypot(momentum, mass_mev), np.full_like(momentum, mass_mev)
    path_um = np.linalg.norm(atoms["end_um"] - atoms["start_um"], axis=1, keepdims=True)
    is_kicked = atoms["kick_mev"].any(axis=1)
    kicks = np.full(len(share), "", object)
    kicks[is_kicked] = as_lines((atoms["kick_mev"] / mev)[is_kicked])

    product_mev = np.column_stack([products["four_momentum_mev"], products["mass_mev"]])
    codes, numbers = tuple(products["pdg_id"].tolist()), tuple(as_lines(product_mev / mev[products["atom"]]))
    bounds = np.searchsorted(products["atom"], np.arange(len(share) + 1)).tolist()
    columns = (
        [OUTCOME_NAMES[index] for index in atoms["outcome"].tolist()],
        map(_label, *(atoms[name].tolist() for name in "nlm")),
        atoms["layer"].tolist(),
        share.tolist(),
        as_lines(np.hstack([energy, mass]) / mev),
        as_lines(atoms["end_um"] / um),
        as_lines((start_time_um + path_um * energy / momentum) / um),
        as_lines(path_um * mass / momentum / um),
        kicks.tolist(),
        [codes[first:stop] for first, stop in pairwise(bounds)],
        [numbers[first:stop] for first, stop in pairwise(bounds)],
    )
    return list(map(AtomEnd._make, zip(*columns, strict=True)))


@cache
def _label(n: int, l: int, m: int) -> str:
    return State(n, l, m).label if n else "above_n_max"
