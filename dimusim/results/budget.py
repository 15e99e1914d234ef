"""The uncertainties of one yield, each apart and in total, and their tables."""

from dataclasses import dataclass, field

import numpy as np

from dimusim.model.keys import plain_key
from dimusim.results.display import (
    Heading,
    Paragraph,
    Table,
    as_html,
    as_text,
    count_text,
    length_text,
    number,
    spread_rows,
    with_error,
)
from dimusim.support.arrays import Floats

TRUNCATION, SCREENING, TOGETHER, LIFETIME = "truncation", "screening", "corrections together", "lifetime"
FINE_STRUCTURE = "fine structure"


@dataclass(frozen=True, eq=False, repr=False)
class Budget:
    """The uncertainties of one yield, each apart and in total. Arrays run over the scan, per initial atom.

    Attributes:
        key: The yield.
        layer: The number of the layer in which it is counted; None for the whole stack.
        thickness_um: The scan.
        value: The yield from the master equation, for n_max -> infinity.
        parts: Its uncertainties by name: "truncation", "screening", each correction that is left out,
            "corrections together", "fine structure" in a field, "lifetime", and each path under
            [uncertainty]. `total` adds them in quadrature.
        origins: How each part was found, by its name.
        full_value: `value` with every correction; None if none is left out, or one cannot be calculated.
        statistics: One standard deviation of the Monte Carlo's estimate; 0 without atoms. It is no part.
        truncation: The error left in `value` by the finite n_max.
        by_screening: `value` in each screening model.
        is_extrapolated: False only in a file of format 1, if `value` is the raw yield.
        warnings: Those of a run of the scenario, and one for each part that could not be calculated.
        notes: The corrections that the chosen physics leaves out, with their size.
        produced: The number of atoms made. If it is not None, all values are expected counts, and not per
            atom.
    """

    key: str
    thickness_um: Floats
    value: Floats
    statistics: Floats
    truncation: Floats
    by_screening: dict[str, Floats]
    is_extrapolated: bool
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    parts: dict[str, Floats] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)
    full_value: Floats | None = None
    layer: int | None = None
    produced: Floats | None = None

    def __post_init__(self) -> None:
        if not self.parts:  # a file of format 1 holds these two alone
            screening = np.ptp(list(self.by_screening.values()), axis=0)
            self.parts.update({TRUNCATION: self.truncation, SCREENING: screening})

    @property
    def screening(self) -> Floats:
        """The highest minus the lowest value over the models that `origins["screening"]` names."""
        return self.parts[SCREENING]

    @property
    def shift_to_full_physics(self) -> Floats | None:
        """`full_value - value`: a known shift with its sign, and no uncertainty. None without it."""
        return None if self.full_value is None else self.full_value - self.value

    @property
    def total(self) -> Floats:
        """The sum of `parts` in quadrature."""
        return np.hypot.reduce(list(self.parts.values()))

    def summary(self, rows: int | None = 10) -> str:
        """The tables that `dimusim budget` prints, with at most `rows` of the scan; None gives all."""
        return as_text(budget_summary(self, rows))

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return as_html(budget_summary(self, 10))


def budget_unit(budget: Budget) -> str:
    return "per initial atom" if budget.produced is None else "events expected"


def budget_label(budget: Budget) -> str:
    return budget.key if budget.layer is None else f"{budget.key} in layer {budget.layer}"


NOT_IN_ANY_BUDGET = (
    "No budget holds: the binding of the target's atoms in a solid or a molecule, and a crystal's order; "
    "magnetic and spin-flip terms; the longitudinal momentum transfer; the nucleus's size and the strong "
    "interaction with it; interference between shells; and the error of the initial states."
)


def budget_summary(budget: Budget, rows: int | None) -> list[Paragraph]:
    """The tables, and below them what a run of the scenario would say."""
    notes = [*budget.notes, *(f"Warning: {text}" for text in budget.warnings)]
    return [*budget_blocks(budget, rows), "\n".join(notes)]


def budget_blocks(budget: Budget, rows: int | None) -> list[Paragraph]:
    """The total at each thickness, and the parts at one."""
    point = _featured_point(budget)
    return [
        Heading(budget_headline(budget, point) + ", where the error is largest" * (len(budget.value) > 1)),
        _parts_table(budget, point),
        *_known_shift(budget, point),
        _scan_table(budget, rows),
        f"{_meaning_of_value(budget)} Statistics is the Monte Carlo's error, not the value's.",
        NOT_IN_ANY_BUDGET,
    ]


def _featured_point(budget: Budget) -> int:
    """The point of the scan whose parts are listed: that with the largest total."""
    return int(budget.total.argmax())


def budget_headline(budget: Budget, point: int) -> str:
    where = f" at {length_text(budget.thickness_um[point])}"
    value = with_error(budget.value[point], budget.total[point])
    text = f"{budget_label(budget)} = {value} {budget_unit(budget)}"
    return text + where * (len(budget.value) > 1)


def _error(size: float) -> str:
    return f"{size:.1e}" if size else "-"


def _parts_table(budget: Budget, point: int) -> Table:
    value = budget.value[point]
    origins = budget.origins | {"total": "the parts in quadrature"}
    body = [
        [
            name,
            origins.get(name, ""),
            _error(size[point]),
            f"{100 * size[point] / value:.2f} %" if value else "",
        ]
        for name, size in (budget.parts | {"total": budget.total}).items()
    ]
    caption = f"Uncertainty budget of {budget_label(budget)}, {budget_unit(budget)}"
    return Table(["part", "what it is", "size", "of the value"], body, caption, labels=2)


def _known_shift(budget: Budget, point: int) -> list[str]:
    if budget.full_value is None:
        return []
    value, full = budget.value[point], budget.full_value[point]
    share = f" ({100 * (full / value - 1):+.1f} %)" if value else ""
    return [
        f"Known shift to the full physics: {full - value:+.2e}{share}, which gives {full:.5g}. It is no "
        'uncertainty, though the total is widened to hold it. To be rid of it, set physics.preset = "full".'
    ]


def _scan_table(budget: Budget, rows: int | None) -> Table:
    errors = {"statistics": budget.statistics, "truncation": budget.truncation, "screening": budget.screening}
    errors = {"total error": budget.total} | errors
    others = ({} if budget.full_value is None else {"full physics": budget.full_value}) | budget.by_screening
    text, has_scan = number if budget.produced is None else count_text, len(budget.value) > 1
    body = [
        [
            *[f"{budget.thickness_um[i]:.5g}"] * has_scan,
            text(budget.value[i]),
            *(_error(error[i]) for error in errors.values()),
            *(text(values[i]) for values in others.values()),
        ]
        for i in spread_rows(len(budget.value), rows)
    ]
    header = [*["thickness (um)"] * has_scan, budget.key, *errors, *others]
    return Table(header, body, "The value, its errors, and the value in other models", labels=0)


def _meaning_of_value(budget: Budget) -> str:
    if not budget.is_extrapolated:
        return "The value is not extrapolated, and its truncation is a loose bound. Raise physics.n_max."
    limit = "The value is the master equation's, for n_max -> infinity"
    if plain_key(budget.key) in ("ionized", "above_n_max"):
        return f"{limit}, where all breakup is ionisation."
    return f"{limit}."
