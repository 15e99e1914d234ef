"""The manual and the notebooks do what they say."""

import re
import shlex
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import nbclient
import nbformat
import pytest

import dimusim
from dimusim.analysis.sweeping import plan_points, sweep_axes
from dimusim.scenario import schema
from dimusim.scenario.source import Source
from helpers import ROOT, assert_close

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def run_page(page, cli):
    """Its commands, code and scenarios in order. Returns the variables of its code."""
    variables = {}
    for language, text in blocks(page):
        if language == "python":
            exec(text, variables)
        elif language == "toml":
            source = Source(tomllib.loads(text))
            if source.has_sweep:
                assert plan_points(source, sweep_axes(source), 1)
            else:
                assert source.parse(needs_momentum="particle" not in text)
        for line in text.splitlines() if language == "sh" else []:
            command, _, target = line.partition(" > ")
            program, *arguments = shlex.split(command, comments=True)
            if program == "dimusim":
                status, out, err = cli(*arguments)
                assert status == 0, (line, err)
                if target:
                    Path(target).write_text(out)
    plt.close("all")
    return variables


@pytest.mark.slow
def test_the_readme_leads_through_its_three_jobs(cli):
    found, text = run_page(ROOT / "README.md", cli), (ROOT / "README.md").read_text("utf-8")
    assert f"# {found['result'].converged['breakup'][0]:.4f}," in text
    assert f"# {found['budget'].total[0]:.4f}\n" in text
    assert Path("products.hepmc3").stat().st_size > Path("atoms.hepmc3").stat().st_size
    assert f"{round(dimusim.load('events.h5').expected['signal:displaced'][0], -1):,.0f} ± " in text
    assert dimusim.load("best.h5").optimum.best.material == "Ni"
    assert "Most 2P: 4.68" in Path("report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_walkthrough_quotes_what_its_code_gives(cli):
    page = ROOT / "docs" / "walkthrough.md"
    found, text = run_page(page, cli), page.read_text("utf-8")
    budget, best = found["budget"], found["choice"].best
    assert f"{budget.value[0]:.0f} ± {budget.total[0]:.0f}" in text
    assert max(budget.parts, key=lambda part: budget.parts[part][0]) == "production.luminosity"
    assert best.material == "Al"
    assert f"The best is {best.thickness_um:.1f} µm" in text
    assert "from {:.1f} to {:.1f} µm".format(*best.window_um) in text


def test_h5py_alone_reads_a_result(cli):
    read = run_page(ROOT / "docs" / "formats.md", cli)
    result = dimusim.load("out.h5")
    assert "dimusim" not in read
    assert read["scenario"] == result.scenario
    assert_close(read["breakup"], result.converged["breakup"])
    assert_close(read["level_2p"], result.exact["2P"], rtol=1e-14)
    assert_close(read["lyman_alpha"], result.exact["xray:2-1"], rtol=1e-14)
    assert len(read["vertices_um"]) == result.monte_carlo.counts("annihilated")[-1]


@pytest.mark.parametrize(
    "name",
    [
        "commands",
        "detectors",
        pytest.param("errors", marks=pytest.mark.slow),
        pytest.param("events", marks=pytest.mark.slow),
        "materials",
        "production",
        "products",
        "python",
        "quantum",
        "scenario",
    ],
)
@pytest.mark.slow
def test_the_other_pages_run(cli, name):
    assert blocks(ROOT / "docs" / f"{name}.md")
    run_page(ROOT / "docs" / f"{name}.md", cli)


def test_every_key_and_name_is_in_the_manual():
    keys = (ROOT / "docs" / "scenario.md").read_text("utf-8")
    for section in (
        schema.BeamKeys,
        schema.LayerKeys,
        schema.PhysicsKeys,
        schema.MonteCarloKeys,
        schema.OutputKeys,
    ):
        assert [key for key in section.model_fields if f"`{key}`" not in keys] == []
    names = (ROOT / "docs" / "python.md").read_text("utf-8")
    assert [
        name for name in [*dimusim.__all__, *dimusim.plot.__all__] if not re.search(rf"[`.]{name}\b", names)
    ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
        assert (page.parent / name).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / name).read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_notebooks_run_and_draw(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # a user's backend would keep figures out of the cells
    notebook = nbformat.read(path, as_version=4)
    nbclient.NotebookClient(notebook, timeout=240, resources={"metadata": {"path": str(tmp_path)}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
