"""Programs and files of earlier releases keep working."""

import ast
import dataclasses
import functools
import graphlib
import inspect
import json
import subprocess
import sys
import zipfile

import pytest
import typer.main

import dimusim
from dimusim.cli.app import app
from dimusim.cross_sections import Options
from dimusim.results.converged import ConvergedYields
from dimusim.results.result import XRayLine
from dimusim.results.sweep import GridYields
from dimusim.results.yields import MonteCarloYields, Yields
from dimusim.scenario import schema
from dimusim.support import fingerprint
from dimusim.support.hdf5 import FORMAT_VERSIONS
from helpers import DATA, ROOT, assert_close, foil, python

FORMATS = DATA / "formats"
LAYERS = [
    *("support", "inputs", "parallel", "atom", "formfactors", "matter", "collisions", "database", "model"),
    *("geometry", "products", "exact", "montecarlo", "scenario", "validity", "results", "cross_sections"),
    *("pair_momenta", "simulation", "events", "plots", "analysis", "plot", "explore", "cli", "__main__"),
]


def members(name, thing):
    yield name
    if inspect.isfunction(thing):
        for place, one in enumerate(inspect.signature(thing).parameters.values()):
            position = f"#{place} " * (one.kind is one.POSITIONAL_OR_KEYWORD)
            default = f" = {one.default!r}" * (one.default is not one.empty)
            if one.name != "self":
                yield f"{name}: {position}{one.name}{default}"
    elif inspect.isclass(thing):
        fields = (
            [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        )
        own = [base for base in thing.__mro__ if base.__module__.startswith("dimusim")]
        for attribute in {*fields, *(name for base in own for name in vars(base))}:
            if not attribute.startswith("_"):
                yield from members(f"{name}.{attribute}", getattr(thing, attribute, None))


def commands(name, command):
    yield from (f"{name}: {flag}" for one in command.params for flag in one.opts)
    for word, inner in getattr(command, "commands", {}).items():
        yield f"{name} {word}"
        yield from commands(f"{name} {word}", inner)


def public_interface():
    named = {name: getattr(dimusim, name) for name in dimusim.__all__}
    named |= {f"plot.{name}": getattr(dimusim.plot, name) for name in dimusim.plot.__all__}
    named |= {
        f"({one.__name__})": one for one in (Yields, MonteCarloYields, ConvergedYields, GridYields, XRayLine)
    }
    sections = schema.RootKeys, *schema.Section.__subclasses__()
    return {
        *(line for name, thing in named.items() for line in members(name, thing)),
        *(f"option: {name}" for name in Options.__annotations__),
        *(
            f"scenario {section.__name__.removesuffix('Keys')}: {key}"
            for section in sections
            for key in section.model_fields
        ),
        *commands("dimusim", typer.main.get_command(app)),
    }


def test_the_public_interface_is_the_pinned_one():
    pinned = set((DATA / "public_api.txt").read_text("utf-8").splitlines())
    assert sorted(pinned - public_interface()) == [], "this would break users' programs"
    assert sorted(public_interface() - pinned) == [], "pin these if they are meant to be public for good"


def test_the_default_physics_is_the_papers():
    physics = dimusim.run(foil() | {"physics": {}}).scenario["physics"]
    assert physics == {"n_max": 10, "screening": "moliere", "model": "born", "target_electrons": False}


def test_every_format_version_has_a_file():
    for kind in FORMAT_VERSIONS.keys() - {"cache"}:
        assert all(
            (FORMATS / f"{kind}-{version + 1}.h5").exists() for version in range(FORMAT_VERSIONS[kind])
        )


@pytest.mark.parametrize(
    "name",
    [
        "result-1",
        "result-1-optimum",
        "sweep-1",
        "result-2",
        "result-2-optimum",
        "sweep-2",
        "result-3",
        "sweep-3",
    ],
)
def test_old_results_open_whole(cli, name):
    loaded = dimusim.load(FORMATS / f"{name}.h5")
    result = loaded.at("Be", "para") if isinstance(loaded, dimusim.Sweep) else loaded
    expected = json.loads((FORMATS / "expected.json").read_text())[name]
    assert result.scenario == expected["scenario"]
    for solver in ("exact", "monte_carlo"):
        yields = getattr(result, solver)
        found = [
            yields["2P+1"],
            yields.layers["annihilated:1S"],
            yields.depth["2S"],
            yields.depth["xray:2-1"],
        ]
        for values, stored in zip(found, expected[solver], strict=True):
            assert_close(values, stored, rtol=1e-14)
    assert_close(result.converged.error("breakup"), expected["error"])
    assert (result.optimum and result.optimum.best.thickness_um) == expected["best"]
    assert cli("show", FORMATS / f"{name}.h5").status == 0
    if "converged" in expected:  # from format 2 on
        limit, photons = result.converged, result.monte_carlo.error("xray:2-1")
        found = [limit["2P"], limit.error("2P"), limit.layers["breakup"], photons]
        for values, stored in zip(found, expected["converged"], strict=True):
            assert_close(values, stored, rtol=1e-12)
    if "events" in expected:  # from format 3 on
        events, key = result.expected, "signal:far"
        found = [result.produced, events[key], events.error(key), result.monte_carlo[key]]
        assert_close(found, expected["events"], rtol=1e-12)
    for part, stored in expected.get("parts", {}).items():
        assert_close(result.optimum.budget.parts[part], stored, rtol=1e-14)


def test_a_propagation_of_format_2_opens_whole():
    out, key = dimusim.load(FORMATS / "propagation-2.h5"), "signal:displaced"
    stored = json.loads((FORMATS / "expected.json").read_text())["propagation-2"]
    assert_close([out.produced, out.expected[key], out.expected.error(key)], stored["events"], rtol=1e-12)
    assert out.atoms["volume"].tolist() == stored["volumes"]
    for name, total in stored["products"].items():
        assert_close(out.products[name].sum(), total, rtol=1e-12)


@pytest.mark.parametrize("name", ["result-1.h5", "result-2.h5"])
def test_old_events_open(name):
    events, result = dimusim.read_events(FORMATS / name), dimusim.load(FORMATS / name)
    assert (events["outcome"] == "survived").sum() == result.monte_carlo.counts("survived")[-1] > 0


def test_an_old_database_serves_a_run():
    database = dimusim.open_database(FORMATS / "database-1.h5")
    assert_close(database.form_factor("1S", "3D0", 0.5), dimusim.form_factor("1S", "3D0", 0.5), rtol=1e-13)
    stored, fresh = (dimusim.run(foil(n_max=3, physics={"database": path})) for path in (database.path, None))
    assert_close(stored.exact["ionized"], fresh.exact["ionized"], rtol=1e-5)


def test_imports_point_down_the_layers():
    upward = []
    for path in (ROOT / "dimusim").rglob("*.py"):
        layer = path.relative_to(ROOT / "dimusim").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))) if layer != "__init__" else []:
            names = [node.module] if isinstance(node, ast.ImportFrom) else []
            names += [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            for package, target, *_ in (f"{name}.plot".split(".") for name in names):
                if package == "dimusim" and LAYERS.index(target) > LAYERS.index(layer):
                    upward.append((path.name, target))
    assert upward == []


def imports(tree):
    """Every dotted name that a syntax tree imports. In `from a import b`, b may be a module."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            names.update([node.module, *(f"{node.module}.{alias.name}" for alias in node.names)])
    return names


@functools.cache
def modules():
    """The syntax tree of each of the package's modules, by name."""
    trees = {}
    for path in sorted((ROOT / "dimusim").rglob("*.py")):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        trees[name] = ast.parse(path.read_text("utf-8"))
    return trees


def test_no_imports_form_a_cycle_even_late_or_for_types_alone():
    trees = modules()
    # Python loads the packages that hold a module before it, so naming one of them adds nothing.
    graph = {
        name: {other for other in imports(tree) & trees.keys() if not name.startswith(f"{other}.")}
        for name, tree in trees.items()
    }
    assert "dimusim.montecarlo.solver" in graph["dimusim.simulation"]  # a late import is seen
    graphlib.TopologicalSorter(graph).prepare()  # it raises CycleError, with the cycle


def test_fingerprints_see_every_import_that_python_does():
    for path in (ROOT / "dimusim").rglob("*.py"):
        source = path.read_text("utf-8")
        assert imports(ast.parse(source)) <= set(fingerprint.imported_names(source)), path


def foreign_private_names(tree):
    """The private names that a module uses or imports, although it defines none that is called so."""
    used, own = (
        set(),
        {"_asdict", "_fields", "_make", "_replace", "_exit"},
    )  # the standard library's are public
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            is_own = isinstance(node.ctx, ast.Store) and getattr(node.value, "id", None) in ("self", "cls")
            (own if is_own else used).add(node.attr)
        elif isinstance(node, ast.ImportFrom):
            used.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ClassDef):
            for member in node.body:
                if isinstance(member, ast.FunctionDef):
                    own.add(member.name)
                else:
                    own.update(one.id for one in ast.walk(member) if isinstance(one, ast.Name))
    return {name for name in used - own if name.startswith("_") and not name.endswith("__")}


def test_no_module_reads_the_private_members_of_another():
    assert foreign_private_names(ast.parse("from a import _b\nresult.exact._tallies")) == {"_b", "_tallies"}
    readers = [name for name, tree in modules().items() if foreign_private_names(tree)]
    assert readers == ["dimusim.support.numba_tuning"]  # those of numba, in the releases that it names


def test_every_public_function_and_class_has_a_docstring():
    named = [getattr(dimusim, name) for name in dimusim.__all__ if name != "plot"]
    named += [getattr(dimusim.plot, name) for name in dimusim.plot.__all__]
    classes = [*filter(inspect.isclass, named), Yields, MonteCarloYields, ConvergedYields, GridYields]
    for owner in (base for one in classes for base in one.__mro__ if base.__module__.startswith("dimusim")):
        methods = (getattr(one, "fget", one) for name, one in vars(owner).items() if not name.startswith("_"))
        named += filter(inspect.isfunction, methods)
    # A dataclass without a docstring is given its signature as one.
    bare = [one for one in named if not one.__doc__ or one.__doc__.startswith(f"{one.__name__}(")]
    assert [one.__qualname__ for one in bare] == []


@pytest.mark.slow
def test_a_wheel_works_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    code = """
import sys; sys.path.insert(0, sys.argv[1])
import dimusim
settings = {"physics.screening": "salvat", "physics.n_max": 1, "monte_carlo.atoms": 0}
dimusim.report(dimusim.run(dimusim.example("lead"), overrides=settings), sys.argv[1] + "/report.html")
print(dimusim.__file__)
"""
    assert python(code, tmp_path / "site").startswith(str(tmp_path))
    assert "Lead thickness scan" in (tmp_path / "site" / "report.html").read_text("utf-8")
