"""Figures of form factors and cross sections."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from numpy.typing import ArrayLike

from dimusim.atom.states import StateLike, parse_states, quantum_numbers
from dimusim.collisions.table import CrossSectionTable, distinct_transitions
from dimusim.formfactors.form_factor import form_factor, momentum_transfer
from dimusim.plots.style import axes_or_new, finish, line_style

USUAL_PAIRS = (("1S", "1S"), ("2S", "2S"), ("1S", "2P+1"), ("1S", "2S"), ("2S", "3P+1"))


def form_factors(
    pairs: Sequence[tuple[StateLike, StateLike]] = USUAL_PAIRS,
    q: ArrayLike | None = None,
    *,
    axis: str = "beam",
    ax: Axes | None = None,
) -> Axes:
    """Draw |F(q)| = |<final| exp(i q.r) |initial>| against q.

    Args:
        pairs: (initial, final) for each curve, as in [("1S", "2P+1")].
        q: The momentum transfers in 1/a_B; by default from 0.01 to 20.
        axis: The axis of m: "beam", across q, or "transfer", along it.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax, q = axes_or_new(ax), np.geomspace(0.01, 20, 500) if q is None else momentum_transfer(q)
    for index, pair in enumerate(pairs):
        values = np.abs(form_factor(*pair, q, axis))
        ax.plot(
            q, values, label=" → ".join(parse_states(state)[0].label for state in pair), **line_style(index)
        )
    ax.set(xscale="log" if q.min() > 0 else "linear", ylim=(0, None), xmargin=0)
    return finish(ax, r"momentum transfer $q$ ($1/a_\mathrm{B}$)", "form factor $|F(q)|$")


def cross_section_matrix(table: CrossSectionTable, *, title: str = "", ax: Axes | None = None) -> Axes:
    """Draw the cross sections between levels (n, l) as a coloured matrix, in cm^2.

    Each is averaged over the initial m and summed over the final m.

    Args:
        table: From `cross_section_table`.
        title: Text to put above it.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax = axes_or_new(ax)
    n, l, _ = quantum_numbers(table.n_max)
    level, count = n * (n - 1) // 2 + l, table.n_max * (table.n_max + 1) // 2
    matrix = np.zeros((count, count))
    for initial, final, cm2 in distinct_transitions(table).copies(table.n_max):
        np.add.at(matrix, (level[initial], level[final]), cm2 / (2 * l[initial] + 1))
    highest = matrix.max() or table.total.max()
    image = ax.imshow(np.ma.masked_equal(matrix, 0), norm=LogNorm(highest / 1e8, highest), origin="lower")
    image.set(cmap="viridis", interpolation="none")
    ax.figure.colorbar(image, ax=ax, label="cross section (cm²)", extend="min")
    shells = np.arange(table.n_max, 0, -1 - table.n_max // 16)
    shells = shells[(shells > max(2, table.n_max / 4)) | (shells == 1)]
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(shells * (shells - 1) // 2, [f"{shell}S" for shell in shells], fontsize="small")
    return finish(ax, "final level, by $n$ and then $l$", "initial level, by $n$ and then $l$", title)
