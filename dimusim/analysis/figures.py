"""Whole figures by name, for the command line and the report. They need no display."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dimusim.analysis.budget import result_budget
from dimusim.database.cache import cached_tables
from dimusim.matter.elements import symbol
from dimusim.plots import atom, choices, detector, events, yields
from dimusim.plots.choices import budget as draw_budget
from dimusim.plots.style import new_figure
from dimusim.plots.vertex_map import vertex_map
from dimusim.results.propagation import Propagation
from dimusim.results.result import Result
from dimusim.results.sweep import Sweep, signal_keys
from dimusim.scenario.source import Source
from dimusim.support.errors import InputError, choose


def _budget(result: Result, keys: Sequence[str] | None, ax: Axes) -> Axes:
    if len(keys or []) > 1:
        raise InputError("a budget is that of one yield. Give one --key.")
    return draw_budget(result_budget(result, keys[0] if keys else None), ax=ax)


_WITH_KEYS: dict[str, Callable[..., Axes]] = {
    "outcomes": yields.outcomes,
    "populations": yields.populations,
    "depth": partial(yields.populations, depth=True),
    "pulls": yields.pulls,
    "budget": _budget,
}


def _matrix(result: Result, ax: Axes) -> Axes:
    """A result holds no cross sections, so they are calculated again, as a second run would."""
    scenario = Source(result.scenario).parse()
    needed = scenario.needed_tables()
    if not needed:
        raise InputError("the stack is all vacuum, and has no cross sections. Choose another kind.")
    heaviest = max(needed, key=lambda collision: (collision.z, collision.beta))
    beta = heaviest.beta if heaviest.model.all_orders else scenario.beam.spectrum.beta_at(0.5)
    table = cached_tables(heaviest, result.n_max, ionization=False).public((heaviest.beta / beta) ** 2)
    return atom.cross_section_matrix(
        table, title=f"Transitions on {symbol(heaviest.z)} at beta = {beta:.4f}", ax=ax
    )


def _candidates(result: Result, ax: Axes) -> Axes:
    if result.optimum is None:
        raise InputError("the result compares no foils. Make one with `dimusim optimize -o`.")
    return choices.candidates(result.optimum, ax=ax)


_WITHOUT_KEYS: dict[str, Callable[..., Axes]] = {
    "map": yields.population_map,
    "vertices": detector.vertices,
    "vertices-by-layer": partial(detector.vertices, to_scale=False),
    "breakup-depth": detector.breakup_depth,
    "xrays": detector.xrays,
    "matrix": _matrix,
    "candidates": _candidates,
}
_OF_EVENTS: dict[str, Callable[..., Axes]] = {
    "outcomes": yields.outcomes,
    "populations": yields.populations,
    "vertices": detector.vertices,
    "breakup-depth": detector.breakup_depth,
    "pairs": events.pair_momenta,
    "momenta": events.momenta,
    "xrays": detector.xrays,
    "q-longitudinal": events.relative_momenta,
    "q-transverse": partial(events.relative_momenta, part="transverse"),
    "r-z": vertex_map,
    "x-y": partial(vertex_map, view="x-y"),
}
KINDS = tuple(dict.fromkeys([*_WITH_KEYS, *_WITHOUT_KEYS, *_OF_EVENTS, "form-factors"]))


def make_figure(
    source: Result | Sweep | Propagation | None, kind: str, keys: Sequence[str] | None = None
) -> Figure:
    """For form factors the keys are pairs, such as "1S:2P+1", and no source is needed."""
    kind = choose(kind, KINDS, "kind of plot")
    figure, ax = new_figure()
    if kind == "form-factors":
        named: list[Any] = [key.partition(":")[::2] if ":" in key else (key, key) for key in keys or []]
        atom.form_factors(named or atom.USUAL_PAIRS, ax=ax)
    elif source is None:
        raise InputError(f"a plot of {kind} needs a result. Name its file.")
    elif isinstance(source, Propagation):
        if kind not in _OF_EVENTS:
            raise InputError(
                f"propagated events have no plot of {kind}. Use one of: {', '.join(_OF_EVENTS)}."
            )
        if keys and kind not in _WITH_KEYS:
            raise InputError(f"a plot of {kind} takes no --key. Leave it out.")
        _OF_EVENTS[kind](source, *([keys] if keys else []), ax=ax)
    elif kind not in _WITH_KEYS | _WITHOUT_KEYS:
        raise InputError(
            f"a plot of {kind} needs atoms with their products. Make them with `dimusim propagate`."
        )
    elif isinstance(source, Sweep):
        if kind not in ("outcomes", "populations") or len(keys or []) > 1:
            raise InputError(
                "a sweep is plotted one yield at a time. Choose it with one --key, and no --kind."
            )
        choices.sweep(
            source,
            keys[0] if keys else [*signal_keys(source), "breakup"][0] if kind == "outcomes" else "1S",
            ax=ax,
        )
    elif kind in _WITH_KEYS:
        _WITH_KEYS[kind](source, keys, ax=ax)
    elif keys:
        raise InputError(f"a plot of {kind} takes no --key. Leave it out.")
    else:
        _WITHOUT_KEYS[kind](source, ax=ax)
    return figure
