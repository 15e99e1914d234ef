"""Calculators for single values, and the cross-checks."""

import re
from typing import Annotated, Any

import typer

import dimusim
from dimusim.cli import options
from dimusim.collisions.names import DEFAULT_MODEL_NAME
from dimusim.inputs.numbers import NUMBER, parse_number
from dimusim.results.display import Table, as_text
from dimusim.support.errors import InputError, located

_BARN_CM2 = 1e-24


def xs(
    context: typer.Context,
    target: Annotated[str, typer.Argument(help="An element's symbol, name or Z.")],
    initial: Annotated[str, typer.Argument(help="A state such as 2P+1, or a level such as 2P.")],
    final: Annotated[str | None, typer.Argument(help="Leave it out for the total and ionisation.")] = None,
    beta: Annotated[float | None, typer.Option(help="v/c; 1 unless this or --momentum is given.")] = None,
    momentum: options.Momentum = None,
    atom: options.Atom = "dimuonium",
    screening: options.Screening = "moliere",
    model: options.Model = DEFAULT_MODEL_NAME,
    target_electrons: options.TargetElectrons = False,
    preset: options.Preset = None,
    axis: options.Axis = "beam",
    method: options.Method = "auto",
) -> None:
    """Print cross sections on one element."""
    from dimusim.atom.species import find_species
    from dimusim.atom.states import parse_states
    from dimusim.collisions.models import find_model
    from dimusim.matter.elements import element_name, symbol
    from dimusim.matter.materials import atomic_number
    from dimusim.support.limits import N_IONIZATION

    screening, model, target_electrons = options.physics(context, "screening", "model", "target_electrons")
    if beta is not None and momentum is not None:
        raise InputError("--beta and --momentum are given together. Keep one.")
    beta = options.beta_from(momentum, atom) if momentum else 1.0 if beta is None else beta
    z = atomic_number(target)
    chosen: Any = {
        "beta": beta,
        "atom": options.atom_input(atom),
        "screening": options.screening_input(screening),
        "model": model,
        "target_electrons": target_electrons,
        "axis": axis,
    }
    if final is not None:
        values = {
            f"{initial} -> {final}": dimusim.transition_cross_section(
                initial, final, z, **chosen, method=method
            )
        }
    else:
        values = {f"{initial} total": dimusim.total_cross_section(initial, z, **chosen, method=method)}
        # Ionisation sums thousands of transitions, which the paper's methods are too slow for.
        if method.lower() == "auto" and parse_states(initial)[0].n <= N_IONIZATION:
            values[f"{initial} ionisation"] = dimusim.ionization_cross_section(initial, z, **chosen)
    rows = []
    for name, cm2 in values.items():
        digits = min(
            find_model(model).digits, 4 if name.endswith("ionisation") else 5 if target_electrons else 7
        )
        rows.append((name, f"{cm2:.{digits - 1}e} cm^2", f"{cm2 / _BARN_CM2:.{digits}g} barn"))
    electrons = ", with target electrons" if target_electrons else ""
    element = f"{symbol(z)} ({element_name(z)}, Z = {z})"
    name = find_species(chosen["atom"]).name
    caption = f"{name} on {element}, beta = {beta:.6g}, {model}, {screening} screening{electrons}"
    print(as_text([Table((), rows, caption)]))


def form_factor(
    initial: Annotated[str, typer.Argument(help="A state, such as 1S.")],
    final: Annotated[str, typer.Argument(help="A state, such as 2P+1.")],
    q: Annotated[list[str], typer.Option("--q", "-q", help='In 1/a_B, or as in "250 keV". Repeatable.')],
    axis: options.Axis = "beam",
    method: options.Method = "auto",
    atom: options.Atom = "dimuonium",
) -> None:
    """Print the form factor <final| exp(i q.r) |initial>."""
    from dimusim.atom.species import find_species
    from dimusim.inputs.units import WAVE_NUMBER, parse_quantity

    species = find_species(options.atom_input(atom))
    a_b = species.bohr_radius_a0
    with located("--q"):
        bare = (re.sub(r"\s*(\s1)?/a_?B$", "", text.strip()) for text in q)
        values = [
            parse_number(x) if re.fullmatch(NUMBER, x) else parse_quantity(x, WAVE_NUMBER) * a_b for x in bare
        ]
    kev_per_unit = 1 / (a_b * WAVE_NUMBER.factors["keV"])
    rows = [
        (f"{x:.8g}", f"{x * kev_per_unit:.8g}", *(f"{part + 0:.10g}" for part in (f.real, f.imag, abs(f))))
        for x, f in zip(values, dimusim.form_factor(initial, final, values, axis, method), strict=True)
    ]
    header = ("q (1/a_B)", "q (keV/c)", "Re F", "Im F", "|F|")
    print(as_text([Table(header, rows, f"{initial} -> {final} of {species.name}, {axis} axis", labels=0)]))


def validate() -> None:
    """Rerun the cross-checks on this machine."""
    from dimusim.analysis.validation import run_checks

    checks = run_checks()
    rows = [(c.name, f"{c.error:.2g}", f"{c.tolerance:.2g}", "ok" if c.passed else "FAILED") for c in checks]
    passed = sum(check.passed for check in checks)
    print(
        as_text(
            [Table(("check", "difference", "allowed", ""), rows), f"{passed} of {len(checks)} checks passed."]
        )
    )
    raise typer.Exit(int(passed < len(checks)))
