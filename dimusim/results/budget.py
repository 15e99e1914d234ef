"""The uncertainties of one yield, each apart."""

from dataclasses import dataclass

import numpy as np

from dimusim.results.keys import plain_key
from dimusim.support import display
from dimusim.support.arrays import Floats
from dimusim.support.display import Block, Table, number, spread_rows


@dataclass(frozen=True, eq=False, repr=False)
class Budget:
    """All arrays run over the scan."""

    key: str
    thickness_um: Floats
    value: Floats
    """From the master equation, for n_max -> infinity."""
    statistics: Floats
    """One standard deviation of the Monte Carlo's estimate; 0 without atoms. `value` is free of it."""
    truncation: Floats
    """The error left in `value` by the finite n_max."""
    by_screening: dict[str, Floats]
    """`value` in each screening model."""
    is_extrapolated: bool
    """If not, n_max was too low for this yield: `value` is the raw one, and `truncation` a loose bound."""

    @property
    def screening(self) -> Floats:
        """The highest minus the lowest of `by_screening`."""
        return np.ptp(list(self.by_screening.values()), axis=0)

    def summary(self, rows: int | None = 10) -> str:
        return display.as_text(self._blocks(rows))

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return display.as_html(self._blocks(10))

    def _blocks(self, rows: int | None) -> list[Block]:
        errors = {"statistics": self.statistics, "truncation": self.truncation, "screening": self.screening}
        body = [
            [
                f"{self.thickness_um[i]:.5g}",
                number(self.value[i], 6),
                *(f"{error[i]:.1e}" if error[i] else "-" for error in errors.values()),
                *(number(values[i]) for values in self.by_screening.values()),
            ]
            for i in spread_rows(len(self.value), rows)
        ]
        header = ["thickness (um)", self.key, *errors, *self.by_screening]
        return [
            Table(header, body, f"Uncertainty budget of {self.key}, per initial atom", labels=0),
            f"{self._meaning_of_value()}\n"
            "Statistics is the Monte Carlo's error, not the value's. Screening is the range of the models.",
        ]

    def _meaning_of_value(self) -> str:
        if not self.is_extrapolated:
            return "The value is not extrapolated, and its truncation is a loose bound. Raise physics.n_max."
        limit = "The value is the master equation's, for n_max -> infinity"
        if plain_key(self.key) in ("ionized", "above_n_max"):
            return f"{limit}, where all breakup is ionisation."
        return f"{limit}."
