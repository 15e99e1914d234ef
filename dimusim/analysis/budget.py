"""The uncertainty budget of a yield: truncation, screening, what the physics leaves out, and the inputs."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import h5py
import numpy as np

from dimusim.analysis.input_errors import fine_structure_error, input_error
from dimusim.analysis.variations import Observable, Variations, read_base, require_tables
from dimusim.atom.species import DIMUONIUM, PI_K, PIONIUM, STABLE
from dimusim.collisions import corrections
from dimusim.collisions.models import BEST_MODEL, find_model
from dimusim.collisions.presets import PRESETS
from dimusim.collisions.setup import Collision
from dimusim.inputs.numbers import parse_integer
from dimusim.matter.screening import CLOSED_FORM_MODELS, SELF_CONSISTENT_MODELS, NamedScreening
from dimusim.matter.screening_input import ScreeningChoice
from dimusim.model.keys import counted_key, key_label, select
from dimusim.model.spectrum import Line
from dimusim.results.budget import FINE_STRUCTURE, LIFETIME, SCREENING, TOGETHER, TRUNCATION, Budget
from dimusim.results.converged import is_modelled
from dimusim.results.loading import load_result
from dimusim.results.result import Result, leading_key
from dimusim.results.yields import YieldsByKey
from dimusim.scenario.scenario import Scenario
from dimusim.scenario.source import ScenarioLike
from dimusim.scenario.uncertainty import UncertainInput
from dimusim.simulation import issue_warnings, solve
from dimusim.support import limits
from dimusim.support.arrays import Floats
from dimusim.support.errors import InputError, located
from dimusim.support.progress import tracked
from dimusim.validity import relative_change

# What the corrections that a scenario leaves out would do to a yield.
#
# Each is found by solving the scenario again with it. Where a limit forbids that, the solution is tried at a
# lower n_max, and after that the correction is estimated from the 1S cross section.

# The shift to the full physics is not exact either: the shells above n_max, for one, do not interfere.
_ERROR_OF_SHIFT = 0.05


class Correction(NamedTuple):
    name: str
    key: str  # of [physics]; the full preset holds its value
    is_included: Callable[[Scenario], bool]
    highest_n_max: int
    change_of_1s_cm2: Callable[[Collision], float] | None  # a rough size, for use past the limits

    @property
    def setting(self) -> dict[str, Any]:
        return {self.key: PRESETS["full"][self.key]}


def _electrons_cm2(collision: Collision) -> float:
    """Z electrons against a nucleus of Z^2. It needs no table, and so serves every element."""
    return corrections.born_total_cm2(collision) * 1.2 / collision.z  # the factor is 1.11 at Z = 98


MULTI_PHOTON = Correction(
    "multi-photon exchange",
    "model",
    lambda scenario: find_model(scenario.physics.model).all_orders,
    BEST_MODEL.highest_n_max,
    corrections.multi_photon_cm2,
)
TARGET_ELECTRONS = Correction(
    "target electrons",
    "target_electrons",
    lambda scenario: scenario.physics.target_electrons,
    limits.N_MAX,
    _electrons_cm2,
)
INTERFERENCE = Correction(
    "interference", "coherence", lambda scenario: scenario.is_coherent, limits.N_MAX_COHERENT, None
)


@dataclass
class CorrectionParts:
    """The parts of a budget for the corrections that are left out. Arrays run over the scan."""

    parts: dict[str, Floats] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    full_value: Floats | None = None
    reach: Floats | None = None
    """The furthest that the yield with all of them may lie from the scenario's. None if none is left out."""


def correction_parts(scenario: Scenario, observable: Observable, value: Floats) -> CorrectionParts:
    """`value` is the scenario's own converged yield."""
    found, variations = CorrectionParts(), Variations()
    missing = [one for one in (MULTI_PHOTON, TARGET_ELECTRONS, INTERFERENCE) if not one.is_included(scenario)]
    n_max = scenario.physics.n_max
    uncorrected = {n_max: value}
    solved: list[Correction] = []
    last: YieldsByKey[Floats] | None = None
    estimated = np.zeros(len(value))
    for correction in tracked(missing, "Corrections"):
        try:
            corrected = _corrected(scenario, [correction], observable)
        except InputError as obstacle:
            estimated += _estimate(found, correction, str(obstacle), scenario, observable, value)
            continue
        used = corrected.physics.n_max
        if used not in uncorrected:
            uncorrected[used] = observable.value(variations.answer(scenario.with_physics(n_max=used)))
        last = variations.answer(corrected)
        found.parts[correction.name] = np.abs(observable.value(last) - uncorrected[used])
        found.origins[correction.name] = "left out; the change when it is put in" + (
            f", at its limit of n_max = {used}" if used < n_max else ""
        )
        solved.append(correction)

    if last is None:
        found.reach = estimated if found.parts else None
        return found
    screened = _with_self_consistent_atoms(scenario)
    if len(solved) > 1 or screened is not scenario:
        last = variations.answer(_corrected(screened, solved, observable))
    found.reach = (
        (1 + _ERROR_OF_SHIFT) * np.abs(observable.value(last) - value) + observable.error(last) + estimated
    )
    found.full_value = observable.value(last) if solved == missing else None
    return found


def with_named_screening(scenario: Scenario, name: str) -> Scenario | None:
    """The scenario with this screening, or None if it does not reach the heaviest element."""
    try:
        return scenario.with_screening(ScreeningChoice(NamedScreening(name))).checked()
    except InputError:
        return None


def _with_self_consistent_atoms(scenario: Scenario) -> Scenario:
    """As the full preset has them. Such a screening, or the user's own, stays."""
    if not scenario.screening.is_statistical:
        return scenario
    variants = (with_named_screening(scenario, name) for name in SELF_CONSISTENT_MODELS)
    return next((one for one in variants if one is not None), scenario)


def _corrected(scenario: Scenario, chosen: Iterable[Correction], observable: Observable) -> Scenario:
    """With these corrections, at an n_max that they allow. Raises InputError if there is none."""
    settings: dict[str, Any] = {"n_max": scenario.physics.n_max}
    for correction in chosen:
        settings |= correction.setting | {"n_max": min(settings["n_max"], correction.highest_n_max)}
    try:
        select(counted_key(observable.key, scenario.signals), settings["n_max"])
        corrected = scenario.with_physics(**settings)
    except InputError:
        raise InputError(f"the yield or the beam lies above its limit of n = {settings['n_max']}") from None
    return corrected.checked()


def _estimate(
    found: CorrectionParts,
    correction: Correction,
    obstacle: str,
    scenario: Scenario,
    observable: Observable,
    value: Floats,
) -> Floats:
    """Enter a correction that cannot be solved for, and return its estimated size.

    The densities are scaled as it would scale the 1S cross section. A yield at its maximum does not move
    with them, so the estimate is at least that share of the yield, or of what it lacks to 1.
    """
    cause = obstacle.split(": ", 1)[-1].split(". ")[0]
    start = f"The part for {correction.name} cannot be calculated: {cause}."
    if correction.change_of_1s_cm2 is None:
        found.warnings.append(f"{start} The total lacks it, and may be too small.")
        return np.zeros(len(value))
    materials = {layer.material for layer in scenario.layers if not layer.material.is_vacuum}
    changes = {one: relative_change(scenario, one, correction.change_of_1s_cm2) for one in materials}
    scaled = {
        one: replace(one, density_g_cm3=one.density_g_cm3 * max(1 + change, 1e-6))
        for one, change in changes.items()
    }
    layers = {
        i: replace(layer, material=scaled.get(layer.material, layer.material))
        for i, layer in enumerate(scenario.layers)
    }
    atoms = 1 if scenario.produced is None else scenario.produced
    shift = np.abs(atoms * observable.value(Variations().converged(scenario.with_layers(layers))) - value)
    largest = max(map(abs, changes.values()), default=0.0)
    size = np.maximum(shift, largest * np.minimum(value, np.abs(atoms - value)))
    found.parts[correction.name] = size
    found.origins[correction.name] = "left out; a rough estimate from the 1S cross section"
    found.warnings.append(f"{start} It is a rough estimate, from the change of the 1S cross section.")
    return size


# How well each atom's predicted lifetime is known: a share of it, and the reason.
_LIFETIME_ERRORS = {
    DIMUONIUM: (0.025, "the size of QED's next order"),  # (alpha/pi) ln(m_mu^2 / m_e^2)
    PIONIUM: (0.1 / 2.9, "as in the predicted 2.9 +- 0.1 fs"),  # quoted in arXiv:1811.08659
    PI_K: (0.4 / 3.7, "as in the predicted 3.7 +- 0.4 fs"),  # arXiv:hep-ph/0405034
}


def uncertainty_budget(
    scenario: ScenarioLike | Result,
    key: str = "breakup",
    *,
    layer: int | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Budget:
    """The uncertainties of a yield, each apart and in total.

    The value is that of `result.converged` or, with [production], of `result.expected`. The parts are its
    truncation, the screening, each correction that the scenario leaves out, the lifetime, and each input
    under [uncertainty]. All but the first come from solving the master equation again with that one thing
    changed.

    Args:
        scenario: The path of a TOML file or a dict; or a finished result or its file, which is not run again.
        key: The yield, such as "breakup" or "2P".
        layer: For a process inside one layer, its number: from 1, with repeated groups written out.
        overrides: Changes of keys by dotted path, as in {"uncertainty.layer.1.thickness": "2 %"}.

    Returns:
        The yield per initial atom, or the expected count, and its uncertainties, as arrays over the scan.

    Raises:
        InputError: If the scenario is bad, or has no such yield.
    """
    if isinstance(scenario, str | os.PathLike) and h5py.is_hdf5(scenario):
        scenario = load_result(scenario)
    if isinstance(scenario, Result) and not overrides:
        budget = result_budget(scenario, key, layer)
    else:
        given = scenario.scenario if isinstance(scenario, Result) else scenario
        source, parsed, variations = read_base(given, overrides, key)
        layer = _checked_layer(layer, parsed, key)
        require_tables(source, parsed)
        budget = budget_of(parsed, solve(parsed.with_monte_carlo(events=False)), key, variations, layer)
    issue_warnings(budget.warnings)
    return budget


def result_budget(result: Result, key: str | None, layer: int | None = None) -> Budget:
    """The budget of a finished result.

    Without a key it is that of its optimum, its first signal, or the breakup.
    """
    if key is None and result.optimum is not None:
        return result.optimum.budget
    key = leading_key(result) if key is None else key
    # A database that the run named may have gone since.
    _, scenario, variations = read_base(result.scenario, {"physics.database": None}, key)
    return budget_of(scenario, result, key, variations, _checked_layer(layer, scenario, key))


def _checked_layer(layer: object, scenario: Scenario, key: str) -> int | None:
    if layer is None:
        return None
    with located("layer"):
        if scenario.select(key).is_population:
            raise InputError(
                f"{key!r} is a population at the exit, and no process in a layer. Give no layer."
            )
        return parse_integer(layer, 1, len(scenario.layers))


def budget_of(
    scenario: Scenario, result: Result, key: str, variations: Variations, layer: int | None = None
) -> Budget:
    """The budget of the result of a scenario. Its warnings are added to those of `variations`."""
    observable = Observable(key, layer)
    variations.keep(*result.warnings)
    inputs, scenario = scenario.uncertainty, replace(scenario, uncertainty=())
    converged = (
        (result.expected or result.converged)
        if is_modelled(result.converged)
        else variations.answer(scenario)
    )
    value = observable.value(converged)

    by_screening, judged = _by_screening(scenario, observable, value)
    parts = {
        TRUNCATION: observable.error(converged),
        SCREENING: np.ptp([by_screening[name] for name in judged], axis=0),
    }
    origins = {
        TRUNCATION: f"what the model of the shells above n_max = {scenario.physics.n_max} may miss"
        + ", and the spectrum's rule" * (not isinstance(scenario.beam.spectrum, Line)),
        SCREENING: f"the range over {', '.join(judged)}",
    }

    corrected = correction_parts(scenario, observable, value)
    variations.keep(*corrected.warnings)
    parts |= corrected.parts
    origins |= corrected.origins
    if corrected.reach is not None:
        # Shifts of one sign add linearly, and so reach further than their sum in quadrature.
        covered = sum(part**2 for part in parts.values())
        parts[TOGETHER] = np.sqrt(np.maximum(corrected.reach**2 - covered, 0))
        origins[TOGETHER] = "no uncertainty: it pads the total to reach the full physics"

    if (fine_structure := fine_structure_error(scenario, observable, value)) is not None:
        parts[FINE_STRUCTURE], origins[FINE_STRUCTURE] = (
            fine_structure,
            "left out; how far it moves the beats",
        )

    moved = {entry.path: (entry, f"moved by +- {entry.written}") for entry in inputs}
    if "beam.lifetime" not in moved:
        moved = _predicted_lifetime(scenario) | moved
    for name, (entry, origin) in tracked(list(moved.items()), "Inputs"):
        parts[name], origins[name] = input_error(scenario, entry, observable, value), origin

    counted, atoms = result.monte_carlo, 1 if result.produced is None else result.produced
    return Budget(
        key=key_label(key),
        thickness_um=result.thickness_um,
        value=value,
        statistics=np.zeros(len(value)) if counted is None else atoms * observable.error(counted),
        truncation=parts[TRUNCATION],
        by_screening=by_screening,
        is_extrapolated=True,
        warnings=variations.warnings,
        notes=(*result.notes, *_lifetime_notes(scenario, moved), *_production_notes(scenario, moved)),
        parts=parts,
        layer=layer,
        origins=origins,
        full_value=corrected.full_value,
        produced=result.produced,
    )


def _by_screening(
    scenario: Scenario, observable: Observable, value: Floats
) -> tuple[dict[str, Floats], list[str]]:
    """The yield in each screening model, and the names of those whose range is the error.

    Cross sections with every correction and a realistic atom are judged among self-consistent atoms: a
    cruder model says nothing about their error.
    """
    found = {scenario.screening.label: value}

    def add(names: Collection[str]) -> None:
        for name in tracked([name for name in names if name not in found], "Screening models"):
            if varied := with_named_screening(scenario, name):
                found[name] = observable.value(Variations().answer(varied))

    corrections = MULTI_PHOTON, TARGET_ELECTRONS
    if not scenario.screening.is_statistical and all(one.is_included(scenario) for one in corrections):
        add(SELF_CONSISTENT_MODELS)
    self_consistent = list(found) if len(found) > 1 else []  # Salvat's parameters end at Z = 92
    # Without interference, programs may rely on finding each closed-form model in `by_screening`.
    if not (self_consistent and scenario.is_coherent):
        add(CLOSED_FORM_MODELS)
    return found, self_consistent or list(found)


def _predicted_lifetime(scenario: Scenario) -> dict[str, tuple[UncertainInput, str]]:
    """The lifetime as an uncertain input, with its origin; nothing for an atom without a prediction."""
    if scenario.beam.species not in _LIFETIME_ERRORS:
        return {}
    share, reason = _LIFETIME_ERRORS[scenario.beam.species]
    entry = UncertainInput("beam.lifetime", "lifetime", f"{100 * share:.2g} %", share, is_relative=True)
    return {LIFETIME: (entry, f"moved by +- {entry.written}, {reason}")}


def _lifetime_notes(scenario: Scenario, parts: Collection[str]) -> list[str]:
    text = 'The lifetime is taken as exact. Give its error as "beam.lifetime" under [uncertainty].'
    return (
        [] if scenario.beam.lifetime_s == STABLE or LIFETIME in parts or "beam.lifetime" in parts else [text]
    )


def _production_notes(scenario: Scenario, parts: Collection[str]) -> list[str]:
    if scenario.production is None or any(name.startswith("production.") for name in parts):
        return []
    return [
        "The inputs of [production] are taken as exact. Give their errors under [uncertainty], as "
        '"production.KEY".'
    ]
