"""Solving the master equation for many variations of one scenario."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dimusim.collisions.setup import Collision
from dimusim.results.converged import ConvergedYields
from dimusim.results.result import Result
from dimusim.results.yields import ExpectedCounts, YieldsByKey
from dimusim.scenario.planning import Tables, gather_tables, require_coverage
from dimusim.scenario.scenario import Scenario
from dimusim.scenario.source import ScenarioLike, Source, read_source
from dimusim.simulation import beam_verdict, solve, solve_exactly, source_warnings
from dimusim.support.arrays import Floats
from dimusim.support.errors import worst_of_each


@dataclass
class Variations:
    """Solves one variation after another, and keeps the worst of each kind of warning that they gave."""

    warnings: tuple[str, ...] = ()
    _last_tables: dict[tuple[Any, ...], Tables] = field(default_factory=dict)
    _last: Scenario | None = None
    _memory: dict[Hashable, Any] = field(default_factory=dict)  # the solvers', for the rates of the last

    def converged(self, scenario: Scenario) -> ConvergedYields:
        """The yields for n_max -> infinity."""
        solution = solve_exactly(scenario.exact_only(), self._tables(scenario), self._memory_for(scenario))
        self.keep(*solution.warnings)
        return solution.converged

    def answer(self, scenario: Scenario) -> YieldsByKey[Floats]:
        """What an analysis is about: the expected counts if there is [production], and else the yields."""
        converged = self.converged(scenario)
        return converged if scenario.produced is None else ExpectedCounts(converged, scenario.produced)

    def result(self, scenario: Scenario) -> Result:
        """A whole run, with its Monte Carlo."""
        return solve(scenario, self._tables(scenario), memory=self._memory_for(scenario))

    def judge(self, scenario: Scenario) -> None:
        """Keep the model's warnings on a scenario that an answer is about. Trials are not judged."""
        self.keep(*beam_verdict(scenario).warnings)

    def keep(self, *warnings: str) -> None:
        self.warnings = worst_of_each([*self.warnings, *warnings])

    def _memory_for(self, scenario: Scenario) -> dict[Hashable, Any]:
        if self._last is None or not scenario.has_rates_of(self._last):
            self._last, self._memory = scenario, {}
        return self._memory

    def _tables(self, scenario: Scenario) -> Tables:
        """Most variations, such as a thickness or a lifetime, need the tables of the one before."""
        needed: list[Collision] = scenario.needed_tables()
        name = scenario.database, scenario.physics.n_max, scenario.is_coherent, *needed
        if name not in self._last_tables:
            self._last_tables = {name: gather_tables(scenario)}
        return self._last_tables[name]


def read_base(
    scenario: ScenarioLike, overrides: Mapping[str, Any] | None, key: str | None = None
) -> tuple[Source, Scenario, Variations]:
    """The scenario that an analysis varies, as given and as parsed. It must have the yield `key`."""
    source = read_source(scenario, overrides)
    parsed = source.parse()
    if key is not None:
        parsed.select(key)
    return source, parsed, Variations(tuple(source_warnings(source)))


def require_tables(source: Source, scenario: Scenario) -> None:
    """Refuse a scenario whose named database lacks a table, before any long work."""
    with source.named_in_errors():
        require_coverage(scenario)


class Observable(NamedTuple):
    """A yield of the whole stack, or of one layer. It is read from converged or Monte Carlo yields."""

    key: str
    layer: int | None = None  # counted from 1, with repeated groups written out

    def value(self, yields: Any) -> Floats:
        return yields[self.key] if self.layer is None else yields.layers[self.key][:, self.layer - 1]

    def error(self, yields: Any) -> Floats:
        return (
            yields.error(self.key) if self.layer is None else yields.layers.error(self.key)[:, self.layer - 1]
        )
