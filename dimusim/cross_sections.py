"""Cross sections for users: the public functions, which check their arguments."""

import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypedDict, Unpack, cast

from dimusim.atom.species import find_species
from dimusim.atom.states import State, StateLike, parse_state, parse_states
from dimusim.collisions import table
from dimusim.collisions.form_factor_tail import LARGEST_TAIL_SHARE, tail_warning
from dimusim.collisions.model import CollisionModel
from dimusim.collisions.models import DEFAULT_MODEL, find_model
from dimusim.collisions.presets import with_preset
from dimusim.collisions.setup import Collision
from dimusim.collisions.table import CrossSectionTable
from dimusim.database.cache import cached_tables
from dimusim.database.file import Database, open_database, write_database
from dimusim.formfactors.angular import AXES
from dimusim.formfactors.methods import METHODS
from dimusim.inputs.numbers import parse_integer, parse_number, parse_switch, require_range
from dimusim.inputs.text import named_files
from dimusim.matter.materials import atomic_number
from dimusim.matter.screening_input import parse_screening
from dimusim.support import limits
from dimusim.support.errors import InputError, ModelWarning, choose, located, suggest
from dimusim.support.files import PathLike, require_writable


class Options(TypedDict, total=False):
    """The keyword options of the public functions. `total_cross_section` explains them."""

    beta: float
    atom: str | Mapping[str, Any]
    screening: Any
    axis: str
    model: str
    target_electrons: bool
    method: str
    preset: str


def total_cross_section(state: StateLike, target: str | int, **options: Unpack[Options]) -> float:
    """The total cross section of a bound state on one atom of an element, in cm^2.

    In the Born model it is eq. 11 of Alizzi, Sen and Silagadze,

        K int u(q)^2 [1 - F_ii(q)] q dq,        K = 16 pi (Z alpha a_B / beta)^2,

    where u is the target's screened potential and F the atom's form factor. In the eikonal model it is
    int d^2b <i| |G|^2 |i>, where 1 - G is the phase factor of a passage at the impact parameter b. It
    includes elastic scattering, which only the eikonal model and unequal masses have.

    Args:
        state: Such as "1S", "2P+1" or (2, 1, 1), with n up to 100, or 20 in the eikonal model. A level such
            as "2P" gives the mean over m.
        target: An element's symbol, name or Z.
        **options: The atom and the physics, as listed below.

    Keyword Args:
        beta (float): The atom's v/c. Default: 1.
        atom (str | dict): "dimuonium" (the default), "pionium", "pi-K", "hydrogen", or your own, as in
            {"masses": ["139.57 MeV", "493.68 MeV"]}.
        screening (str | dict): "moliere" (the default), or any other value of a scenario's
            physics.screening, such as "salvat" or {"file": "f.csv"}.
        model (str): "born" (the default) exchanges one photon. "eikonal" exchanges any number, for
            Z alpha / beta up to 2.
        target_electrons (bool): Whether to add scattering on the target's electrons. Default: False.
        preset (str): "paper" (the default), or "full" for the eikonal model, target electrons and Salvat's
            screening. Options given beside it win.
        axis (str): The axis of m: "beam" (the default), or in the Born model "transfer", the direction of q.
        method (str): How the Born model finds form factors; see `form_factor`. Default: "auto".

    Returns:
        The cross section in cm^2. docs/validation.md gives its accuracy.

    Raises:
        InputError: If an argument is impossible, unknown or past its limit.
    """
    collision = make_collision(target, options)
    states = _states(state, collision.model.highest_n)
    return sum(table.total(collision, one) for one in states) / len(states)


def transition_cross_section(
    initial: StateLike, final: StateLike, target: str | int, **options: Unpack[Options]
) -> float:
    """The cross section from one bound state to another on one atom of an element, in cm^2.

    In the Born model, with K and u as in `total_cross_section`, it is

        (K/2) int u(q)^2 |<f|G|i>|^2 q dq,        G = exp(i xi q.r) - exp(-i (1 - xi) q.r),

    where xi is the negative constituent's share of the mass. For equal masses that is eq. 15 of Alizzi, Sen
    and Silagadze, and vanishes for even l - l'. In the eikonal model it is int d^2b |<f|G|i>|^2.

    Args:
        initial: A state, as in `total_cross_section`. A level such as "2P" gives the mean over its m.
        final: Likewise. A level gives the sum over its m.
        target: An element's symbol, name or Z.
        **options: As in `total_cross_section`.

    Returns:
        The cross section in cm^2; exactly 0 where a selection rule forbids the transition.

    Raises:
        InputError: If an argument is impossible, unknown or past its limit.
    """
    collision = make_collision(target, options)
    first, second = (_states(state, collision.model.highest_n) for state in (initial, final))
    return sum(table.transition(collision, a, b) for a in first for b in second) / len(first)


def ionization_cross_section(state: StateLike, target: str | int, **options: Unpack[Options]) -> float:
    """The cross section from a bound state into the continuum on one atom of an element, in cm^2.

    By closure it is what the bound states leave of the total:

        total(i) - sum over all bound f, up to n = infinity, of transition(i, f)

    Args:
        state: As in `total_cross_section`, with n up to 50, or 20 in the eikonal model.
        target: An element's symbol, name or Z.
        **options: As in `total_cross_section`.

    Returns:
        The cross section in cm^2, good to 1e-4.

    Raises:
        InputError: If an argument is impossible, unknown or past its limit.
    """
    collision = make_collision(target, options)
    states = _states(state, collision.model.highest_ionized_n)
    return table.ionization(collision, *states)


def cross_section_table(
    target: str | int, n_max: int = 10, cache: bool = True, **options: Unpack[Options]
) -> CrossSectionTable:
    """Every total and transition cross section of the states with n <= n_max, in cm^2.

    The values are those of `total_cross_section` and `transition_cross_section`, found far more quickly
    than one at a time.

    Args:
        target: An element's symbol, name or Z.
        n_max: The highest shell: up to 30, or 20 in the eikonal model.
        cache: Whether to use the cache of tables. False calculates the table afresh, and stores nothing.
        **options: As in `total_cross_section`.

    Returns:
        A table with `states`, `total[state]` and `transitions[initial, final]`.

    Raises:
        InputError: If an argument is impossible, unknown or past its limit.
    """
    collision = make_collision(target, options)
    n_max = parse_n_max(n_max, collision.model)
    stored = collision.tabulated()
    tables = cached_tables(stored, n_max, ionization=False) if cache else table.build_tables(stored, n_max)
    return tables.public((stored.beta / collision.beta) ** 2)


def build_database(
    targets: Iterable[str | int],
    output: PathLike,
    n_max: int = 10,
    *,
    coherence: bool | None = None,
    **options: Unpack[Options],
) -> Database:
    """Write the form factors, and the cross sections on some elements, to a file for physics.database.

    For each element the file holds what `cross_section_table` gives and each state's ionisation, in cm^2.

    Args:
        targets: The elements, by symbol, name or Z.
        output: The HDF5 file to write.
        n_max: The highest shell: up to 30, or 20 in the eikonal model. The file also serves any lower n_max.
        coherence: Whether to add the amplitudes for physics.coherence, which needs n_max up to 14. By default
            they are added for preset="full". A run that misses them builds them in the cache.
        **options: As in `total_cross_section`, without `axis` and `method`. Born tables serve any velocity,
            eikonal ones only their `beta`.

    Returns:
        The database, as `open_database` gives it.

    Raises:
        InputError: If an argument is impossible, unknown or past its limit, or the file cannot be written.
    """
    collisions = [
        make_collision(one, options) for one in ([targets] if isinstance(targets, str | int) else targets)
    ]
    if not collisions:
        raise InputError("no element is given. Name some, as in Be Al Pb.")
    if (collisions[0].axis, collisions[0].method) != ("beam", "auto"):
        raise InputError("a database holds the tables for transport. Leave out axis and method.")
    stored = [one.tabulated() for one in collisions]
    n_max = parse_n_max(n_max, stored[0].model)
    if coherence is None:
        is_wanted = with_preset(options.get("preset"), {}).get("coherence", False)
        coherence = is_wanted and n_max <= limits.N_MAX_COHERENT
    with located("coherence"):
        if (coherence := parse_switch(coherence)) and n_max > limits.N_MAX_COHERENT:
            raise InputError(f"n_max = {n_max} is past its limit. Use {limits.N_MAX_COHERENT} or less.")
    write_database(require_writable(output, *named_files(options, Path())), stored, n_max, coherence)
    return open_database(output)


def make_collision(target: object, options: Options) -> Collision:
    """The collision that a user's target and options describe, with each of them checked."""
    for name in options:
        if name not in Options.__annotations__:
            raise InputError(f"unknown option {name!r}. {suggest(name, Options.__annotations__)}")
    with located("preset"):
        options = cast(Options, with_preset(options.get("preset"), options))
    z = atomic_number(target)
    with located("screening"):
        screening = parse_screening(options.get("screening", "moliere")).for_element(z)
    with located("beta"):
        beta = require_range(parse_number(options.get("beta", 1.0)), (limits.BETA_GAMMA[0], 1), "v/c")
    with located("target_electrons"):
        target_electrons = parse_switch(options.get("target_electrons", False))
    collision = Collision(
        z,
        find_species(options.get("atom", "dimuonium")),
        screening,
        beta,
        axis=choose(options.get("axis", "beam"), AXES, "axis"),
        model=find_model(options.get("model", DEFAULT_MODEL.name)),
        target_electrons=target_electrons,
        method=choose(options.get("method", "auto"), METHODS, "method"),
    )
    with located("beta"):
        collision.species.require_sudden_collision(beta)
    tail = tail_warning(collision)
    if tail and tail.severity > LARGEST_TAIL_SHARE:
        warnings.warn(tail, ModelWarning, stacklevel=3)
    return collision


def parse_n_max(n_max: object, model: CollisionModel) -> int:
    """A user's n_max, within the model's limit."""
    with located("n_max"):
        return parse_integer(n_max, 1, model.highest_n_max)


def _states(value: StateLike, highest_n: int) -> list[State]:
    """The states that a label names: one, or every m of a level."""
    return [parse_state(state, highest_n) for state in parse_states(value)]
