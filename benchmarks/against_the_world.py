"""dimusim against measurements and common practice: the tables and the figure of docs/validation.md.

python benchmarks/against_the_world.py [FIGURE.png]
"""

import sys
import warnings

import numpy as np
from matplotlib.figure import Figure
from scipy import constants
from scipy.optimize import brentq

import dimusim
from dimusim.analysis import validation
from dimusim.atom.species import DIMUONIUM, HYDROGEN, PIONIUM
from dimusim.matter.materials import atomic_number, find_composition
from dimusim.matter.screening import NAMED_MODELS
from dimusim.model.processes import FreeAtom, seconds_per_um
from dimusim.plots.style import line_style

# Kinetic energy in MeV: cm^2. Saha et al., Nucl. Instrum. Meth. A 776; Gulley et al., Phys. Rev. A 53, 3201.
STRIPPING = {181: 6.48e-19, 800: 2.64e-19}
RULE_CM2 = 1.3e-23  # times Z^2
FULL = {"preset": "full"}
CORRECTED = {"model": "eikonal", "target_electrons": True}


def table(title, header, rows):
    print(f"\n{title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(row) + " |", flush=True)


def percent(change):
    return f"{100 * change:+.1f} %"


def scenario(beam, layers, physics=FULL):
    return {"beam": beam, "layer": layers, "physics": physics, "monte_carlo": {"atoms": 0}}


def atoms_per_cm3(element):
    return sum(find_composition(element).material().atoms_per_cm3.values())


def radiation_length():
    difference = validation.difference_from_radiation_length
    rows = [
        [
            element,
            f"{find_composition(element).material().radiation_length_g_cm2:.2f}",
            f"{validation.total_from_radiation_length_cm2(atomic_number(element)):.3e}",
            percent(difference(element, "moliere", corrected=False)),
            *(percent(difference(element, name)) for name in ("moliere", "salvat", "hartree-fock")),
        ]
        for element in validation.ELEMENTS
    ]
    header = ["target", "X0 (g/cm2)", "total (cm2)", "default", "Moliere", "Salvat", "Hartree-Fock"]
    table("The 1S total against the radiation length", header, rows)


def stripping():
    """The attenuation is that of all neutral atoms, from 10 % of them lost to 90 %, as in a real foil."""
    rows = []
    for energy_mev, measured in STRIPPING.items():
        beta = np.sqrt(1 - (1 + energy_mev / HYDROGEN.mass_mev) ** -2)
        for screening in ("salvat", "hartree-fock"):
            options = CORRECTED | {"screening": screening}
            ionization = dimusim.ionization_cross_section("1S", "C", atom="hydrogen", beta=beta, **options)
            per_cm2 = -np.log([0.9, 0.1]) / measured
            foil = {"material": "C", "thickness": [f"{n:.6g} atoms/cm2" for n in per_cm2]}
            beam = {"atom": "hydrogen", "kinetic_energy": f"{energy_mev} MeV"}
            left = dimusim.run(scenario(beam, [foil], FULL | options)).converged["survived"]
            attenuation = np.log(left[0] / left[1]) / (per_cm2[1] - per_cm2[0])
            cells = [f"{cm2:.2e} ({percent(cm2 / measured - 1)})" for cm2 in (ionization, attenuation)]
            rows.append([f"{energy_mev} MeV", f"{measured:.2e}", screening, *cells])
    table(
        "Stripping of hydrogen in carbon, cm2", ["energy", "measured", "screening", "1S", "attenuation"], rows
    )


def reach_of_binding():
    """What an error in the target's size that explains hydrogen's excess would do to dimuonium.

    As a stand-in for binding, the whole carbon atom is shrunk until hydrogen's total falls by 20 %.
    """
    amplitudes, exponents = NAMED_MODELS["salvat"](6)

    def change(shrinking, atom, state="1S"):
        def total(factor):
            own = {"amplitudes": list(amplitudes), "exponents": [f"{b * factor} 1/a0" for b in exponents]}
            return dimusim.total_cross_section(state, "C", atom=atom, screening=own)

        return total(shrinking) / total(1) - 1

    factor = brentq(lambda factor: change(factor, "hydrogen") + 0.2, 1, 2, xtol=1e-4)
    print(f"\nCarbon shrunk by {100 * (1 - 1 / factor):.0f} % lowers the Born total on the nucleus by:")
    for atom, state in (("hydrogen", "1S"), ("dimuonium", "1S"), ("dimuonium", "2P"), ("dimuonium", "5S")):
        print(f"  {atom} {state}: {percent(change(factor, atom, state))}")


def dirac_nickel():
    def breakup(lifetime_fs):
        beam = {"atom": "pionium", "momentum": "4.7 GeV", "initial": "nS", "produced_in": 1}
        foil = {"material": "Ni", "thickness": "95 um"}
        return scenario(beam | {"lifetime": f"{lifetime_fs} fs"}, [foil])

    rows = []
    for name, centre, below, above in (("predicted", 2.9, 0.1, 0.1), ("measured", 3.15, 0.26, 0.28)):
        parts = dimusim.uncertainty_budget(breakup(centre)).parts
        low, value, high = (
            dimusim.run(breakup(fs)).converged["breakup"][0]
            for fs in (centre - below, centre, centre + above)
        )
        model = np.hypot(parts["screening"][0], parts["truncation"][0])
        default = dimusim.run(breakup(centre) | {"physics": {}}).converged["breakup"][0]
        cells = f"{value:.4f}", f"+{high - value:.4f} {low - value:.4f}", f"{model:.4f}", f"{default:.4f}"
        rows.append([f"{name}, {centre} +{above} -{below} fs", *cells])
    header = ["lifetime", "breakup", "from the lifetime", "screening and truncation", "default physics"]
    table("DIRAC: pionium born in nickel", header, rows)


def dirac_pi_k():
    """DIRAC saw 178 +- 49 pairs from 653 +- 42 atoms. The foil and the momentum are illustrative."""
    beam = {"atom": "pi-K", "momentum": "6 GeV", "initial": "nS", "produced_in": 1}
    budget = dimusim.uncertainty_budget(scenario(beam, [{"material": "Ni", "thickness": "108 um"}]))
    measured, error = 178 / 653, np.hypot(49 / 178, 42 / 653) * 178 / 653
    cells = f"{measured:.2f} +- {error:.2f}", f"{budget.value[0]:.3f} +- {budget.total[0]:.3f}"
    table("DIRAC: pi-K born in nickel", ["measured", "dimusim, at the predicted lifetime"], [cells])


def dirac_long_lived():
    two_p_to_1s = FreeAtom(PIONIUM, np.inf, np.zeros((2, 2))).rates[2, 0] / seconds_per_um(1)
    print(f"\nPionium's 2P lifetime: {1 / two_p_to_1s:.3e} s")
    beam = {"atom": "pionium", "momentum": "4.5 GeV", "initial": "nS", "produced_in": 1}
    rows = []
    for name, field in (("none", {}), ("0.2 T", {"magnetic_field": "0.2 T"})):
        layers = [
            {"material": "Be", "thickness": "100 um"},
            {"material": "vacuum", "thickness": "96 mm"} | field,
            {"material": "Pt", "thickness": "2.1 um"},
        ]
        found = dimusim.run(scenario(beam, layers)).converged.layers
        broken, error = found["breakup"][0], found.error("breakup")[0]
        arrived = 1 - sum(found[end][0, :2].sum() for end in ("breakup", "annihilated", "constituent_decay"))
        cells = f"{broken[0]:.4f}", f"{arrived:.4f}", f"{broken[2]:.4f} +- {error[2]:.4f}"
        rows.append([name, *cells])
    table("DIRAC: long-lived atoms", ["field", "breakup in Be", "reach the Pt", "breakup in Pt"], rows)


def pionium_corrections():
    def share(n, target):
        born, eikonal = (
            dimusim.total_cross_section((n, 0, 0), target, atom="pionium", model=model)
            for model in ("born", "eikonal")
        )
        return 1 - eikonal / born

    shares = {target: [share(n, target) for n in range(1, 9)] for target in ("Ti", "Ta")}
    rows = [[target, percent(-ns[0]), percent(-max(ns))] for target, ns in shares.items()]
    table("Multi-photon exchange in pionium's total", ["target", "1S", "most, of nS"], rows)


def rule_of_thumb(path):
    """Both survivals include annihilation. The momentum is high, so that it hardly matters."""
    momentum_mev = 20_000
    decay_um = momentum_mev / DIMUONIUM.mass_mev * constants.c * DIMUONIUM.annihilation_lifetime_s * 1e6
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    survival, ratio = figure.subplots(1, 2)
    rows = []
    for index, element in enumerate(("Be", "Al", "Ni", "Pb")):
        path_um = 1e4 / (atoms_per_cm3(element) * RULE_CM2 * atomic_number(element) ** 2)
        paths = np.union1d(np.geomspace(0.01, 5, 60), [0.1, 1, 3])
        thickness_um = paths * path_um
        foil = {"material": element, "thickness": [f"{um:.9g} um" for um in thickness_um]}
        ours = dimusim.run(scenario({"momentum": f"{momentum_mev} MeV"}, [foil])).converged["survived"]
        rule = np.exp(-paths - thickness_um / decay_um)
        survival.semilogx(thickness_um, ours, label=element, **line_style(index) | {"linestyle": "-"})
        survival.semilogx(thickness_um, rule, **line_style(index) | {"linestyle": ":"})
        ratio.loglog(thickness_um, rule / ours, **line_style(index) | {"linestyle": "-"})
        cells = [f"{rule[i]:.3f} / {ours[i]:.3f}" for i in np.searchsorted(paths, [0.1, 1, 3])]
        rows.append([element, f"{path_um:.3g} um", *cells])
    table("Survival: the rule / dimusim", ["foil", "the rule's path", "0.1 paths", "1 path", "3 paths"], rows)
    survival.plot([], [], "k:", label="the rule")
    survival.legend(frameon=False, loc="lower left")
    survival.set(xlabel="thickness (µm)", ylabel="surviving atoms, in any state", ylim=(0, 1.02))
    ratio.set_yticks(ticks := [0.1, 0.2, 0.5, 1, 2, 5], [f"{tick:g}" for tick in ticks])
    ratio.yaxis.set_minor_formatter("")
    ratio.axhline(1, color="0.6", linewidth=0.8)
    ratio.set(xlabel="thickness (µm)", ylabel="the rule's survival / dimusim's")
    if path:
        figure.savefig(path, dpi=110)


if __name__ == "__main__":
    warnings.simplefilter(
        "ignore", dimusim.ModelWarning
    )  # docs/validation.md says where the model is stretched
    radiation_length()
    stripping()
    reach_of_binding()
    dirac_nickel()
    dirac_pi_k()
    dirac_long_lived()
    pionium_corrections()
    rule_of_thumb(sys.argv[1] if len(sys.argv) > 1 else None)
