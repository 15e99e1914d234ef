"""The outcome of a search for the best foil, its tables, and its JSON in a result file."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from dimusim.results.budget import Budget, budget_blocks
from dimusim.results.display import (
    Heading,
    Paragraph,
    Table,
    as_html,
    as_text,
    count_text,
    length_text,
    number,
)

WINDOW = 0.95


@dataclass(frozen=True)
class Candidate:
    """One material at its best thickness. If it misses the target, this is its nearest approach.

    Attributes:
        material: Its name.
        thickness_um: Of each varied layer, in um.
        areal_density_mg_cm2: Of each varied layer, in mg/cm^2.
        value: The yield per initial atom, for n_max -> infinity.
        expected_counts: The yield times the number of atoms produced, if that was given.
        meets_goal: False if no thickness in the range gives the yield to reach.
        window_um: Around a maximum, the least and the greatest thickness that give 95 % of it, in um.
        remark: What to know about this optimum, such as that the yield levels off. It may be empty.
        curve: Pairs (thickness in um, yield) over the range searched; with [production], of expected counts.
    """

    material: str
    thickness_um: float
    areal_density_mg_cm2: float
    value: float
    expected_counts: float | None
    meets_goal: bool
    window_um: tuple[float, float] | None
    remark: str
    curve: tuple[tuple[float, float], ...] = field(repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Optimum:
    """The outcome of a search for the best foil.

    Attributes:
        key: The yield that was maximised, or was to be reached.
        target: The yield to reach; None for a maximum.
        layers: The layers that were varied together, counted from 1. A thickness is that of each.
        layer: The first of them.
        candidates: A `Candidate` for each material, the best first.
        budget: The uncertainties of the best foil's yield.
        remarks: The corrections that the chosen physics leaves out, with their size.
        warnings: The worst of each kind, over all candidates.
    """

    key: str
    target: float | None
    layer: int
    candidates: tuple[Candidate, ...]
    budget: Budget
    remarks: tuple[str, ...]
    layers: tuple[int, ...]
    warnings: tuple[str, ...]

    @property
    def best(self) -> Candidate:
        """The first of the candidates."""
        return self.candidates[0]

    def summary(self) -> str:
        """The text that `dimusim optimize` prints: the best foil, all candidates, and the budget."""
        return as_text(optimum_summary(self))

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return as_html(optimum_summary(self))


def optimum_headline(optimum: Optimum) -> str:
    goal = f"Most {optimum.key}" if optimum.target is None else f"{optimum.key} = {optimum.target:g}"
    foil = f"{length_text(float(f'{optimum.best.thickness_um:.4g}'))} of {optimum.best.material}"
    if len(optimum.layers) > 1:
        foil = f"{len(optimum.layers)} x {foil}"
    gives = f"{number(optimum.best.value)} per atom"
    if optimum.budget.produced is not None:
        gives = f"{count_text(optimum.budget.value[0])} events"
    return f"{goal}: {foil}" + f" gives {gives}" * (optimum.target is None)


def optimum_blocks(optimum: Optimum) -> list[Paragraph]:
    return [Heading(optimum_headline(optimum)), *optimum_tables(optimum), "\n".join(optimum.remarks)]


def optimum_summary(optimum: Optimum) -> list[Paragraph]:
    """On its own. Within a result's summary, the warnings are the result's."""
    return [*optimum_blocks(optimum), "\n".join(f"Warning: {text}" for text in optimum.warnings)]


def optimum_tables(optimum: Optimum) -> list[Paragraph]:
    return [candidates_table(optimum), *budget_blocks(optimum.budget, None)]


def candidates_table(optimum: Optimum) -> Table:
    found = optimum.candidates
    columns = {
        "material": [one.material for one in found],
        "thickness (um)": [f"{one.thickness_um:.4g}" for one in found],
        "mg/cm2": [f"{one.areal_density_mg_cm2:.4g}" for one in found],
        f"{optimum.key} per atom": [number(one.value) for one in found],
        "expected counts": [
            "" if one.expected_counts is None else count_text(one.expected_counts) for one in found
        ],
        f"within {100 * WINDOW:.0f} % (um)": [
            "{:.3g} to {:.3g}".format(*one.window_um) if one.window_um else "" for one in found
        ],
        "remark": [one.remark for one in found],
    }
    shown = {name: cells for name, cells in columns.items() if any(cells)}
    return Table(
        list(shown), list(zip(*shown.values(), strict=True)), f"Candidates for {_layers_text(optimum.layers)}"
    )


def _layers_text(layers: tuple[int, ...]) -> str:
    if len(layers) == 1:
        return f"layer {layers[0]}"
    shown = layers if len(layers) <= 5 else (*layers[:3], "...", layers[-1])
    return f"each of the layers {', '.join(map(str, shown))}"


def optimum_to_json(optimum: Optimum) -> str:
    return json.dumps(asdict(optimum), default=np.ndarray.tolist)


def optimum_from_json(text: str) -> Optimum:
    stored = json.loads(text)
    budget: dict[str, Any] = {
        name: np.array(value) if isinstance(value, list) else value
        for name, value in stored["budget"].items()
    }
    budget |= {name: tuple(stored["budget"].get(name, ())) for name in ("warnings", "notes")}
    for table in ("by_screening", "parts"):
        budget[table] = {name: np.array(values) for name, values in budget.get(table, {}).items()}
    candidates = tuple(
        Candidate(
            **one
            | {
                "window_um": one["window_um"] and tuple(one["window_um"]),
                "curve": tuple(map(tuple, one["curve"])),
            }
        )
        for one in stored["candidates"]
    )
    return Optimum(
        stored["key"],
        stored["target"],
        stored["layer"],
        candidates,
        Budget(**budget),
        tuple(stored["remarks"]),
        tuple(stored.get("layers", [stored["layer"]])),
        tuple(stored.get("warnings", ())),
    )
