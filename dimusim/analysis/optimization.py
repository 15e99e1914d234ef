"""The thickness that maximises a yield or reaches a given one, for candidate materials."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from dimusim.analysis.budget import budget_of
from dimusim.analysis.thickness_search import PointSearch, ScanSearch, Search
from dimusim.analysis.variations import Variations, read_base, require_tables
from dimusim.inputs.forms import is_list, lower_case_keys
from dimusim.inputs.numbers import parse_integer, parse_number, require_range
from dimusim.model.keys import key_label
from dimusim.results.optimum import Candidate, Optimum
from dimusim.scenario.layers import parse_thickness
from dimusim.scenario.overrides import list_changes, split_key
from dimusim.scenario.scenario import Scenario
from dimusim.scenario.source import ScenarioLike, Source
from dimusim.simulation import issue_warnings
from dimusim.support import limits
from dimusim.support.arrays import Floats
from dimusim.support.constants import UM_PER_CM
from dimusim.support.errors import InputError, located
from dimusim.support.files import PathLike, require_writable
from dimusim.support.progress import tracked
from dimusim.validity import correction_notes

LayerChoice: TypeAlias = int | str | Sequence[int]
Materials: TypeAlias = Sequence[str | Mapping[str, Any]]


def varied_layers(scenario: Scenario, choice: LayerChoice | None) -> list[int]:
    """The indices of the layers that get one thickness and one material. `optimize` lists the choices."""
    with located("layer"):
        chosen = _default_layers(scenario) if choice is None else _named_layers(scenario, choice)
        if scenario.scanned is not None and scenario.scanned not in chosen:
            raise InputError(
                f"layer {scenario.scanned + 1} is scanned. Give it one thickness, or optimise that layer."
            )
    return chosen


def _foils(scenario: Scenario) -> list[int]:
    return [i for i, layer in enumerate(scenario.layers) if not layer.material.is_vacuum]


def _default_layers(scenario: Scenario) -> list[int]:
    if scenario.scanned is not None:
        return [scenario.scanned]
    if len(scenario.layers) == 1:
        return [0]
    foils = _foils(scenario)
    places = [scenario.layers[i].place for i in foils]
    if len(set(places)) != 1:
        place, repeats = Counter(places).most_common(1)[0] if foils else ("", 0)
        group = f", or --layer {place} for all its repeats" if repeats > 1 else ""
        raise InputError(
            f"the stack has {len(foils)} foils. Say which layer to vary, as in --layer 1{group}."
        )
    return foils


def _named_layers(scenario: Scenario, choice: object) -> list[int]:
    text = choice.strip().lower() if isinstance(choice, str) else ""
    if text == "all":
        chosen = _foils(scenario)
    elif "layer" in text:
        path = ["layer", *split_key(text.removeprefix("layer"))]
        places = [split_key(layer.place) for layer in scenario.layers]
        chosen = [i for i, place in enumerate(places) if place == path]
        chosen = chosen or [i for i in _foils(scenario) if places[i][: len(path)] == path]
    else:
        numbers = choice if is_list(choice) else text.split(",") if text else [choice]
        chosen = sorted({parse_integer(number, 1, len(scenario.layers)) - 1 for number in numbers})
    if not chosen:
        raise InputError(
            f'{choice!r} names no foil. Give a number, several, "all", or a path such as layer.1.layers.2.'
        )
    return chosen


def lone_repeat_notes(scenario: Scenario, layers: Sequence[int]) -> list[str]:
    """A line for whoever may have meant a whole group by the number of one of its foils."""
    place = scenario.layers[layers[0]].place
    repeats = sum(layer.place == place for layer in scenario.layers)
    if len(layers) > 1 or repeats == 1:
        return []
    return [f"Only layer {layers[0] + 1} was varied. For all its {repeats} repeats, give --layer {place}."]


def with_each_material(
    source: Source, base: Scenario, layers: Sequence[int], materials: Materials | str | None
) -> list[Scenario]:
    """A scenario for each candidate; without any, the base alone. All are checked before any is solved."""
    listed = [materials] if isinstance(materials, str | Mapping) else [] if materials is None else materials
    variants = [_with_material(source, base, layers, one) for one in listed] or [base]
    for variant in variants:
        require_tables(source, variant)
    return variants


def _with_material(
    source: Source, base: Scenario, layers: Sequence[int], candidate: str | Mapping[str, Any]
) -> Scenario:
    """A candidate is read as an override of the layers' entries, so that it keeps what was set for them."""
    is_entry = isinstance(candidate, Mapping) and "material" in lower_case_keys(candidate)
    overrides = {base.layers[i].place: candidate if is_entry else {"material": candidate} for i in layers}
    source.require_room_for(list_changes(overrides), "materials: a candidate")
    changed = source.changed(overrides).parse()
    with source.named_in_errors():
        return base.with_layers({i: changed.layers[i] for i in layers}).checked()


@dataclass(frozen=True)
class _Goal:
    key: str
    target: float | None  # None for a maximum
    layers: Sequence[int]
    produced: float | None


def optimize(
    scenario: ScenarioLike,
    output: PathLike | None = None,
    *,
    maximize: str | None = None,
    reach: tuple[str, float] | Mapping[str, float] | None = None,
    materials: Materials | None = None,
    layer: LayerChoice | None = None,
    between: tuple[str, str] = ("1 nm", "10 m"),
    produced: float | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Optimum:
    """Find the thickness that maximises a yield or reaches a given one, and compare materials.

    Yields are those of `result.converged`: from the master equation, for n_max -> infinity. With
    [production] the search is about `result.expected`, since a thicker foil may make more atoms.

    Args:
        scenario: The path of a TOML file, or a dict.
        output: An HDF5 file for a full result with the best foil, which also holds the comparison.
        maximize: The key of the yield to maximise, such as "2P".
        reach: (key, value), in the place of `maximize`: find the least thickness with this yield.
        materials: The candidates: names, or dicts with a material and a density. By default the layer's own.
        layer: What to vary. A number counts from 1, with repeated groups written out, and means that layer
            alone. Several layers get the same thickness: a list of numbers; "all" for every foil; or a
            dotted path, as in "layer.1.layers.2" for every repeat of that entry and "layer.1" for every foil
            of that group. By default it is the scanned layer, or else the only foil with all its repeats.
        between: The thinnest and the thickest layer to try.
        produced: The number of atoms, which turns yields into expected counts. Not with [production].
        overrides: Changes of keys by dotted path, as in {"beam.momentum": "1 GeV"}.

    Returns:
        The candidates at their best thickness, which is that of each varied layer, and the best one's budget.

    Raises:
        InputError: If an input is bad, or no thickness of any candidate gives the yield to reach.
    """
    key, target = _key_and_target(maximize, sum(reach.items(), ()) if isinstance(reach, Mapping) else reach)
    source, base, variations = read_base(scenario, overrides, key)
    path = None if output is None else require_writable(output, source.path, *base.input_files)
    with located("produced"):
        atoms = None if produced is None else require_range(parse_number(produced), (0, 1e30), "it")
        if atoms is not None and base.production is not None:
            raise InputError(
                "the scenario's [production] gives the number of atoms already. Keep one of them."
            )
    if target is not None and base.production is None:
        with located("reach"):
            require_range(target, (1e-12, 1), "the yield")
    goal = _Goal(key, target, varied_layers(base, layer), atoms)
    variants = with_each_material(source, base, goal.layers, materials)
    with located("between"):
        ranges = [_range_um(between, variant, goal.layers[0]) for variant in variants]

    found = [
        (_candidate(variant, range_um, goal, variations), variant)
        for variant, range_um in tracked(zip(variants, ranges, strict=True), "Candidates")
    ]
    found.sort(key=lambda pair: -_merit(*pair) if target is None else not pair[0].meets_goal)
    best, winner = found[0]
    if not best.meets_goal:
        issue_warnings(variations.warnings)
        nearest = ", ".join(f"{_merit(one, variant):.5g} in {one.material}" for one, variant in found)
        raise InputError(
            f"no thickness gives {key} = {target:g}; the nearest is {nearest}. Choose another value."
        )

    chosen = replace(
        winner.with_thickness(goal.layers, best.thickness_um).with_monte_carlo(events=False),
        title=f"The best foil for {key}" if target is None else f"The foil for {key} = {target:g}",
    )
    result = variations.result(chosen)
    budget = replace(budget_of(chosen, result, key, variations), thickness_um=np.array([best.thickness_um]))
    notes = lone_repeat_notes(base, goal.layers)
    notes += dict.fromkeys(line for _, variant in found for line in correction_notes(variant))
    numbers = tuple(i + 1 for i in goal.layers)
    candidates = tuple(one for one, _ in found)
    optimum = Optimum(key, target, numbers[0], candidates, budget, tuple(notes), numbers, variations.warnings)
    if path is not None:
        replace(result, optimum=optimum, notes=(), warnings=variations.warnings).save(path)
    issue_warnings(variations.warnings)
    return optimum


def _merit(candidate: Candidate, scenario: Scenario) -> float:
    """What the search is about."""
    return candidate.value if scenario.production is None else candidate.expected_counts or 0.0


def _key_and_target(maximize: str | None, reach: Sequence[Any] | None) -> tuple[str, float | None]:
    if maximize is not None and reach is None:
        return key_label(maximize), None
    if maximize is not None or reach is None or len(reach) != 2:
        raise InputError(
            "give one goal: maximize a yield, as in --maximize 2P, or reach one: --reach breakup=0.5."
        )
    with located("reach"):
        return key_label(reach[0]), require_range(parse_number(reach[1]), limits.AMOUNT, "it")


def _range_um(between: tuple[str, str], scenario: Scenario, layer: int) -> tuple[float, float]:
    ends = parse_thickness(between, scenario.layers[layer].material)
    if len(ends) != 2 or not 0 < ends[0] < ends[1]:
        raise InputError(
            f'{between!r} is not a range. Give two rising thicknesses above 0, such as "1 um" "1 mm".'
        )
    return ends[0], ends[1]


_THINNEST_FOIL = (
    "The thinnest foil is best only because the number of atoms is held fixed, and in truth it would make "
    "almost none. So this answer is meaningless. Give the beam and the cross section under [production]."
)


def _makes_fixed_number(scenario: Scenario, layers: Sequence[int]) -> bool:
    """Whether the layers make atoms, and as many at every thickness."""
    is_fixed = scenario.production is None or scenario.production.beam_particles is None
    return (
        is_fixed and scenario.beam.produced is not None and bool(scenario.beam.produced[list(layers)].any())
    )


def _candidate(
    scenario: Scenario, range_um: tuple[float, float], goal: _Goal, variations: Variations
) -> Candidate:
    def yields(thickness_um: Floats) -> Floats:
        trial = scenario.with_thickness(goal.layers, *thickness_um.tolist())
        return variations.answer(trial)[goal.key]

    search: Search
    if len(goal.layers) == 1:
        search = ScanSearch(yields, *range_um)
    else:
        search = PointSearch(lambda thickness_um: float(yields(np.array([thickness_um]))[0]), *range_um)
    # Beats last only in vacuum. In matter, collisions damp them within a few.
    has_beats = scenario.is_coherent and scenario.layers[goal.layers[0]].material.is_vacuum
    is_resolved = not has_beats or search.resolve_beats(goal.target)
    found = search.maximum() if goal.target is None else search.crossing(goal.target)
    if not is_resolved:
        found = found._replace(remark="too many beats to resolve: narrow the range")
    chosen = scenario.with_thickness(goal.layers, found.thickness_um)
    variations.judge(chosen)
    if found.thickness_um <= range_um[0] and _makes_fixed_number(scenario, goal.layers):
        found = found._replace(remark="meaningless: thinner is no worse only because it makes as many atoms")
        variations.keep(_THINNEST_FOIL)
    value, counts = found.value, None if goal.produced is None else goal.produced * found.value
    if chosen.produced is not None:
        value, counts = found.value / float(chosen.produced[0]), found.value
    materials = [scenario.layers[i].material for i in goal.layers]
    density_g_cm3 = float(np.mean([material.density_g_cm3 for material in materials]))
    return Candidate(
        material=" + ".join(dict.fromkeys(material.name for material in materials)),
        thickness_um=found.thickness_um,
        areal_density_mg_cm2=1e3 * density_g_cm3 * found.thickness_um / UM_PER_CM,
        value=value,
        expected_counts=counts,
        meets_goal=found.meets_goal,
        window_um=found.window_um,
        remark=found.remark,
        curve=tuple(map(tuple, search.curve().T.tolist())),
    )
