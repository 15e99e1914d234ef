"""The fast Monte Carlo against the plain one, which flies one atom at a time."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from dimusim.model.spectrum import Line
from dimusim.montecarlo import one_atom, solver, streams
from dimusim.montecarlo.atoms import DECAY
from dimusim.montecarlo.births import beam_atoms
from dimusim.montecarlo.counting import Recording
from dimusim.montecarlo.crossing import crossings
from dimusim.montecarlo.jumps import jump_table
from dimusim.scenario.planning import gather_tables, plan_flight
from dimusim.scenario.source import read_source
from helpers import assert_close
from random_scenarios import random_scenario

SEED = 5


def flight_of(scenario):
    parsed = read_source(scenario).parse()
    return plan_flight(parsed, gather_tables(parsed))


def tables_of(flight):
    beta_gamma = flight.spectrum.beta_gamma if isinstance(flight.spectrum, Line) else None
    return [jump_table(medium, beta_gamma) for medium in flight.media]


def keys_of(atoms):
    return streams.atom_keys(streams.seed_words(SEED), np.arange(atoms))


def plain_histories(flight, atoms):
    tables = tables_of(flight)
    with np.errstate(over="ignore"):
        return [one_atom.history(flight, tables, key) for key in keys_of(atoms)]


def eikonal_spectrum():
    scenario = random_scenario(2, n_max=2)
    scenario["layer"] = [{"material": "Pb", "thickness": "2 um"}, {"material": "vacuum", "thickness": "5 mm"}]
    scenario["beam"] = {"momentum": {"from": "400 MeV", "to": "900 MeV"}}
    scenario["physics"]["model"] = "eikonal"
    return scenario


@pytest.mark.parametrize("scenario", [*map(random_scenario, range(8)), eikonal_spectrum()])
def test_every_jump_is_that_of_the_plain_version(scenario):
    flight, count = flight_of(scenario), 800  # more than one batch
    atoms, _ = beam_atoms(flight, keys_of(count))
    crossing, fast = crossings(flight.media, getattr(flight.spectrum, "beta_gamma", None))(), []
    for layer, path_um in enumerate(flight.paths_um.tolist()):
        jumps = crossing.cross(atoms, layer, path_um, Recording())
        rows = zip(jumps.atom, jumps.position_um, jumps.before, jumps.after, jumps.cause, strict=True)
        fast += [(atom, layer, *rest) for atom, *rest in rows]
    histories = plain_histories(flight, count)
    plain = np.array([(atom, *jump) for atom, (jumps, _) in enumerate(histories) for jump in jumps])
    assert len(plain) > 20
    assert_close(np.array(sorted(fast)), plain, rtol=1e-12)
    assert atoms.state.tolist() == [state for _, state in histories]


def glowing(scanned, **beam):
    """Atoms that live long, in layers so dilute that they radiate between collisions, and often."""
    gas = {"material": "Al", "density": "0.3 mg/cm3"}
    layers = [{**gas, "thickness": "0.2 m"}, {"material": "vacuum", "thickness": "5 cm"}]
    layers += [{**gas, "thickness": "0.4 m"}, {"material": "vacuum", "thickness": "0.2 m"}]
    layers = layers[:3] if scanned == "last" else layers
    if scanned is not None:
        layers[2 if scanned == "last" else scanned]["thickness"] = ["0 m", "0.1 m", "0.5 m"]
    return {
        "beam": {"momentum": "500 MeV", "lifetime": "1 us", "initial": "n=3", **beam},
        "layer": layers,
        "physics": {"n_max": 3},
        "output": {"depth_bins": 2},
    }


def plain_squares(flight, atoms):
    """[line], [layer, line] and [bin, line], by counting each atom's photons."""
    channels, layers, bins = flight.channels, len(flight.media), flight.depth_bins
    shell = [n for n in range(1, channels.n_max + 1) for _ in range(n * n)]
    squares = [np.zeros((cells, len(channels.lines)), int) for cells in (1, layers, layers * bins)]
    for jumps, _ in plain_histories(flight, atoms):
        photons = Counter()
        for layer, position_um, before, after, cause in jumps:
            if cause == DECAY and after < channels.states:
                line = channels.lines.index((shell[before], shell[after]))
                depth_bin = layer * bins + int(position_um / flight.paths_um[layer] * bins)
                photons.update([(0, 0, line), (1, layer, line), (2, depth_bin, line)])
        for (view, cell, line), count in photons.items():
            squares[view][cell, line] += count**2
    return squares[0][0], squares[1], squares[2]


@pytest.mark.parametrize(
    "scenario",
    [glowing(None), glowing("last"), glowing(0), glowing(1), glowing(2, produced_in=[1, 3])],
    ids=["no scan", "last layer", "first layer", "inner gap", "born in the scanned layer"],
)
def test_squared_photon_counts_are_those_of_the_atoms(scenario, monkeypatch):
    flight, atoms = flight_of(scenario), 400
    monkeypatch.setattr(solver, "CHUNK", 150)
    tallies, squares = solver.simulate(flight, atoms, SEED, threads=2)
    for point, thickness_um in enumerate(flight.scan_um):
        paths_um = np.where(np.arange(len(flight.paths_um)) == flight.scanned, thickness_um, flight.paths_um)
        total, layers, depth = plain_squares(replace(flight, paths_um=paths_um), atoms)
        assert np.array_equal(squares.total[point], total)
        assert np.array_equal(squares.layers[point], layers)
    assert np.array_equal(squares.depth, depth)
    photons = tallies.counters[-1, :, flight.channels.sinks :]
    assert photons.sum() < depth.sum() < layers.sum() < total.sum()  # so every kind of pair has occurred
