"""Figures of propagated atoms, weighted as their records are, and of breakup pairs."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from dimusim.model.keys import OUTCOMES, chosen_keys, level_keys
from dimusim.model.outcomes import has_outcome
from dimusim.plots.style import COLOURS, axes_or_new, finish, line_style, literal, scale_logarithmic
from dimusim.results.propagation import Columns, Propagation, pair_momenta_of, propagation_setup, records_of
from dimusim.results.weighted import sums_of
from dimusim.support.arrays import Floats
from dimusim.support.errors import InputError, choose

_Sample = tuple[Floats, Floats]  # values and their weights


def shares(data: Propagation, keys: Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
    """Yields with their errors, by default those of the outcomes."""
    ax, names = (
        axes_or_new(ax),
        chosen_keys(keys, [*(one.key for one in propagation_setup(data).signals[:3]), *OUTCOMES]),
    )
    values, errors = [data.yields[key] for key in names], [data.yields.error(key) for key in names]
    bars = ax.bar(
        [literal(key).replace(":", ":\n").replace("_d", "\nd") for key in names],
        values,
        0.6,
        yerr=errors,
        color=COLOURS[0],
        capsize=3,
    )
    ax.bar_label(bars, [f"{value:.3g}" for value in values], padding=2, fontsize="small")
    ax.tick_params(axis="x", which="both", top=False, bottom=False)
    ax.margins(y=0.1)
    ax.set_ylim(bottom=min(0, *values))
    return finish(ax, "", "weighted share of the atoms", data.title)


def populations(data: Propagation, keys: Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
    """The survivors in the lowest levels."""
    return shares(data, keys or level_keys(min(3, propagation_setup(data).physics.n_max)), ax=ax)


def flight_lengths(data: Propagation, outcomes: Sequence[str], *, ax: Axes | None = None) -> Axes:
    """How far from their start the atoms end, for each of "breakup" and "annihilated" in `outcomes`."""
    ax = axes_or_new(ax)
    lengths = _by_outcome(
        data, outcomes, lambda atoms: np.linalg.norm(atoms["end_um"] - atoms["start_um"], axis=1)
    )
    _per_decade(ax, lengths, "no such atoms are kept")
    return finish(ax, "distance flown (µm)", "share of the atoms per decade", "Where the atoms end")


def momenta(data: Propagation, *, ax: Axes | None = None) -> Axes:
    """The share of the atoms that has each outcome, against their momentum."""
    ax, outcomes = axes_or_new(ax), ("breakup", "annihilated", "survived")
    columns = [
        [
            np.log10(np.linalg.norm(atoms["momentum_mev"], axis=1)),
            atoms["weight"],
            *(atoms[f"probability_{one}"] for one in outcomes),
        ]
        for atoms, _ in records_of(data)
    ]
    log_p, weight, *chances = np.concatenate(columns, axis=1)
    weight = weight if data.keep == "all" else np.ones(len(weight))  # `keep` has changed them
    quantiles = np.quantile(log_p, np.linspace(0, 1, int(np.clip(len(log_p) ** (1 / 3), 2, 25)) + 1))
    edges = np.unique(quantiles) if np.ptp(quantiles) > 1e-9 else quantiles[0] + np.array([-0.01, 0.01])
    bins = np.clip(np.searchsorted(edges, log_p, "right") - 1, 0, len(edges) - 2)
    total = np.bincount(bins, weight, len(edges) - 1)
    total[total == 0] = np.nan
    for index, (name, chance) in enumerate(zip(outcomes, chances, strict=True)):
        share = np.bincount(bins, weight * chance, len(total)) / total
        error = np.sqrt(np.bincount(bins, (weight * (chance - share[bins])) ** 2, len(total))) / np.abs(total)
        middle = 10 ** ((edges[1:] + edges[:-1]) / 2)
        widths = middle - 10 ** edges[:-1], 10 ** edges[1:] - middle
        ax.errorbar(
            middle, share, error, widths, fmt="osD"[index], ms=3, lw=1, color=COLOURS[index], label=name
        )
    ax.set(xscale="log", ylim=(0, 1.02))
    name = literal(propagation_setup(data).beam.atom.name)
    return finish(
        ax, f"momentum of the {name} (MeV/c)", "share of the atoms at that momentum", "Outcome by momentum"
    )


def has_product_column(data: Propagation, name: str) -> bool:
    return name in next(records_of(data)).products


def xray_spectrum(data: Propagation, *, ax: Axes | None = None) -> Axes:
    """The X-rays' energies in the laboratory: of all, and of the strongest lines."""
    if not has_product_column(data, "xray_kev"):
        raise InputError("these events hold no X-rays. Propagate with products.photons = true.")
    columns = [
        np.array([own["xray_kev"], 1e3 * own["four_momentum_mev"][:, 3], atoms["weight"][own["atom"]]])[
            :, own["xray_kev"] > 0
        ]
        for atoms, own in records_of(data)
    ]
    ax, (line_kev, energy_kev, weight) = axes_or_new(ax), np.concatenate(columns, axis=1)
    share, (lines, line) = (
        weight / (sums_of(data.yields).totals[2] or 1),
        np.unique(line_kev, return_inverse=True),
    )
    samples = {"all lines": (energy_kev, share)}
    for index in np.argsort(-np.bincount(line, share))[:3]:
        samples[f"{lines[index]:.4g} keV at rest"] = energy_kev[line == index], share[line == index]
    _per_decade(ax, samples, "no X-ray is kept")
    return finish(
        ax, "energy in the laboratory (keV)", "photons per atom and decade", "X-rays as a detector sees them"
    )


def relative_momenta(data: Propagation, part: str = "longitudinal", *, ax: Axes | None = None) -> Axes:
    """Draw the breakup pairs' Q = 2 k at their vertex and, with products.scattering, as they leave the foil.

    Args:
        data: From `propagate` or `load`.
        part: "longitudinal" for Q_L, with its sign, along the pair's momentum; or "transverse" for Q_T.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the events hold no pair.
    """
    is_along = choose(part, ("longitudinal", "transverse"), "part") == "longitudinal"
    places = {"at the vertex": "four_momentum_mev"}
    places |= {"at the exit": "exit_momentum_mev"} if has_product_column(data, "exit_momentum_mev") else {}
    found = []
    for atoms, own in records_of(data):
        rows = (has_outcome(atoms["outcome"], "breakup") & (atoms["weight"] != 0))[own["atom"]] & (
            own["mass_mev"] > 0
        )
        parts = [
            _q_parts(own[name][rows, :3], own["mass_mev"][rows])[not is_along] for name in places.values()
        ]
        found.append([atoms["weight"][own["atom"][rows][::2]], *parts])
    weight, *values = np.concatenate(found, axis=1)
    if not weight.sum():
        raise InputError("there is no pair to draw. Give more atoms or more matter, and keep the breakups.")
    ax, reach = axes_or_new(ax), 1.3 * np.quantile(np.abs(values[-1]), 0.9) or 1
    edges = np.linspace(-reach * is_along, reach, int(np.clip(3 * len(weight) ** (1 / 3), 10, 100)))
    for index, (label, own) in enumerate(zip(places, values, strict=True)):
        ax.stairs(
            np.histogram(own, edges, weights=weight)[0] / weight.sum() / np.diff(edges),
            edges,
            label=label,
            **line_style(index),
        )
    ax.margins(x=0)
    return finish(
        ax,
        f"$Q_{'L' if is_along else 'T'}$ (MeV/$c$)",
        "share of the pairs per MeV/$c$",
        "Relative momentum of the pairs",
    )


def _q_parts(momentum_mev: Floats, mass_mev: Floats) -> tuple[Floats, Floats]:
    """Q_L and Q_T of pairs that stand one after another, with the positive particle first."""
    energy = np.hypot(np.linalg.norm(momentum_mev, axis=1), mass_mev)
    axis = momentum_mev[::2] + momentum_mev[1::2]
    axis = np.repeat(axis / np.linalg.norm(axis, axis=1, keepdims=True), 2, axis=0)
    along, across = np.sum(momentum_mev * axis, axis=1), np.linalg.norm(np.cross(momentum_mev, axis), axis=1)
    # From the rapidities along the axis, which keep their digits at any boost.
    transverse_mass = np.hypot(mass_mev, across)
    apart, (first, second) = (
        -np.diff(np.log((energy + along) / transverse_mass))[::2],
        transverse_mass.reshape(-1, 2).T,
    )
    pair_mass = np.sqrt(first**2 + second**2 + 2 * first * second * np.cosh(apart))
    return 2 * first * second * np.sinh(apart) / pair_mass, 2 * across[::2]


def _by_outcome(
    data: Propagation, outcomes: Sequence[str], quantity: Callable[[Columns], Floats]
) -> dict[str, _Sample]:
    columns = [(quantity(atoms), atoms["weight"], atoms["outcome"]) for atoms, _ in records_of(data)]
    values, weight, outcome = map(np.concatenate, zip(*columns, strict=True))
    share = weight / (sums_of(data.yields).totals[2] or 1)
    chosen = {name: has_outcome(outcome, name) & (weight != 0) for name in outcomes}
    return {name: (values[rows], share[rows]) for name, rows in chosen.items() if rows.any()}


def _per_decade(ax: Axes, samples: Mapping[str, _Sample], if_empty: str) -> None:
    """Histograms in the logarithm, on common bins."""
    logarithms = {label: (np.log10(x[x > 0]), weight[x > 0]) for label, (x, weight) in samples.items()}
    everything = np.concatenate([np.empty(0), *(x for x, _ in logarithms.values())])
    if not len(everything):
        ax.text(0.5, 0.5, if_empty, transform=ax.transAxes, ha="center")
        return
    low, high = np.quantile(everything, 0.002) - 0.05, everything.max() + 0.05
    edges = np.linspace(low, high, int(np.clip(2 * len(everything) ** (1 / 3), 8, 70)))
    heights = [
        np.histogram(x, edges, weights=weight)[0] / np.diff(edges) for x, weight in logarithms.values()
    ]
    for index, (label, values) in enumerate(zip(logarithms, heights, strict=True)):
        ax.stairs(values, 10**edges, baseline=0, label=label, **line_style(index))
    ax.set_xscale("log")
    scale_logarithmic(ax, heights)


_OFF_AXIS = 0.002  # the share of the pairs that may lie beyond either end of the axis


def pair_momenta(
    momenta: ArrayLike | Propagation,
    *,
    weights: ArrayLike | None = None,
    title: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Histograms of the pairs' relative momentum k: its size, and its parts along and across the flight.

    `momenta` is an array [N, 3] in MeV/c with z along the flight, as `sample_breakup` returns it, and
    `weights` has one number for each pair. The area under each curve is 1. Raises InputError for other
    shapes, for numbers that are not finite, and if there is no pair. What `propagate` returns may stand in
    the place of `momenta`: its breakups are then drawn, with their weights.
    """
    if isinstance(momenta, Propagation):
        if momenta.keep in ("annihilated", "survived"):
            raise InputError(
                f'keep = "{momenta.keep}" left no pairs to draw. Propagate with "all" or "breakup".'
            )
        momenta, own_weights = pair_momenta_of(momenta)
        weights = own_weights if weights is None else weights
    k, shares = _checked(momenta, weights)
    parts = {
        "size, $|k|$": np.linalg.norm(k, axis=1),
        "across the flight, $k_T$": np.hypot(k[:, 0], k[:, 1]),
        "along the flight, $|k_L|$": np.abs(k[:, 2]),
    }
    drawn = np.concatenate(list(parts.values()))
    low, high = np.quantile(drawn[drawn > 0], [_OFF_AXIS, 1 - _OFF_AXIS / 3])
    edges = np.geomspace(low / 1.2, high * 1.2, int(np.clip(2 * len(k) ** (1 / 3), 10, 100)) + 1)
    ax = axes_or_new(ax)
    for index, (label, values) in enumerate(parts.items()):
        per_decade = np.histogram(values, edges, weights=shares)[0] / np.diff(np.log10(edges))
        ax.stairs(per_decade, edges, label=label, **line_style(index))
    ax.set(xscale="log", xlim=(edges[0], edges[-1]))
    ax.set_ylim(top=1.25 * ax.get_ylim()[1])  # room for the legend
    return finish(ax, "momentum in the pair's rest frame (MeV/$c$)", "share of the pairs per decade", title)


def _checked(momenta: ArrayLike, weights: ArrayLike | None) -> tuple[Floats, Floats]:
    """The momenta, and each pair's share of the weight."""
    try:
        k = np.asarray(momenta, dtype=float)
        weight = np.ones(k.shape[:1]) if weights is None else np.asarray(weights, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            "the momenta and weights must be numbers. Give what sample_breakup returns."
        ) from None
    if k.ndim != 2 or k.shape[1] != 3:
        raise InputError(f"the momenta have the shape {k.shape}. Give an array [N, 3].")
    if weight.shape != (len(k),):
        raise InputError(
            f"the weights have the shape {weight.shape}. Give one for each of the {len(k)} pairs."
        )
    if not (np.isfinite(k).all() and np.isfinite(weight).all()):
        raise InputError("a momentum or a weight is not finite. Leave those pairs out.")
    if not k.any() or weight.sum() == 0:
        raise InputError("there is no pair to draw. Give more atoms, or more matter.")
    return k, weight / weight.sum()
