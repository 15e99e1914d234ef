"""The outcome of a search for the best foil."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np

from dimusim.results.budget import Budget
from dimusim.results.description import length_text
from dimusim.support import display
from dimusim.support.display import Block, Heading, Table, number

WINDOW = 0.95


@dataclass(frozen=True)
class Candidate:
    """One material at its best thickness. If it misses the target, this is its nearest approach."""

    material: str
    thickness_um: float
    areal_density_mg_cm2: float
    value: float
    expected_counts: float | None
    meets_goal: bool
    window_um: tuple[float, float] | None
    """Around a maximum, the thicknesses that give 95 % of it or more."""
    remark: str
    curve: tuple[tuple[float, float], ...] = field(repr=False)
    """(thickness in um, yield) over the range searched."""


@dataclass(frozen=True, eq=False, repr=False)
class Optimum:
    key: str
    target: float | None
    """The yield to reach; None for a maximum."""
    layer: int
    """Counted from 1."""
    candidates: tuple[Candidate, ...]
    """The highest maximum first; for a target, those that reach it first, in the order given."""
    budget: Budget
    """Of the yield of the best foil."""
    remarks: tuple[str, ...]

    @property
    def best(self) -> Candidate:
        return self.candidates[0]

    def summary(self) -> str:
        return display.as_text(self._blocks())

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return display.as_html(self._blocks())

    def _headline(self) -> str:
        goal = f"Most {self.key}" if self.target is None else f"{self.key} = {self.target:g}"
        foil = f"{length_text(float(f'{self.best.thickness_um:.4g}'))} of {self.best.material}"
        return f"{goal}: {foil}" + (
            f" gives {number(self.best.value)} per atom" if self.target is None else ""
        )

    def _blocks(self) -> list[Block]:
        return [Heading(self._headline()), *self._tables(), "\n".join(self.remarks)]

    def _tables(self) -> list[Block]:
        found = self.candidates
        columns = {
            "material": [one.material for one in found],
            "thickness (um)": [f"{one.thickness_um:.4g}" for one in found],
            "mg/cm2": [f"{one.areal_density_mg_cm2:.4g}" for one in found],
            f"{self.key} per atom": [number(one.value) for one in found],
            "expected counts": [
                "" if one.expected_counts is None else f"{one.expected_counts:,.1f}" for one in found
            ],
            f"within {100 * WINDOW:.0f} % (um)": [
                "{:.3g} to {:.3g}".format(*one.window_um) if one.window_um else "" for one in found
            ],
            "remark": [one.remark for one in found],
        }
        shown = {name: cells for name, cells in columns.items() if any(cells)}
        table = Table(
            list(shown), list(zip(*shown.values(), strict=True)), f"Candidates for layer {self.layer}"
        )
        return [table, *self.budget._blocks(None)]

    def _to_json(self) -> str:
        return json.dumps(asdict(self), default=np.ndarray.tolist)

    @classmethod
    def _from_json(cls, text: str) -> Self:
        stored = json.loads(text)
        budget: dict[str, Any] = {
            name: np.array(value) if isinstance(value, list) else value
            for name, value in stored["budget"].items()
        }
        budget["by_screening"] = {name: np.array(values) for name, values in budget["by_screening"].items()}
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
        return cls(
            stored["key"],
            stored["target"],
            stored["layer"],
            candidates,
            Budget(**budget),
            tuple(stored["remarks"]),
        )
