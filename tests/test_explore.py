"""The page: its drafts and its server without a browser, and its main paths in a real Chromium."""

import ast
import contextlib
import http.client
import json
import re
import shutil
import subprocess
import threading
import time

import pytest

import dimusim
from dimusim.explore import draft
from dimusim.explore.worker import SupersededError, Worker
from helpers import COMMAND, ROOT, assert_close


@pytest.mark.parametrize("name", ["aluminium", "lithium-events", "mumutron-events", "dirac"])
def test_a_draft_gives_its_scenario_again(name):
    scenario = dimusim.example(name)
    assert draft.scenario_of(draft.draft_of(scenario)) == scenario | {"monte_carlo": {"atoms": 0, "seed": 1}}


@pytest.mark.parametrize(
    ("path", "text"),
    [
        (["beam", "momentum"], '{ File = "p.csv" }'),
        (["physics", "screening"], '{ Al = { file = "f" } }'),
        (["physics", "database"], "d.h5"),
    ],
)
def test_nothing_typed_names_a_file(path, text):
    with pytest.raises(dimusim.InputError, match="reads no file"):
        draft.scenario_of(draft.draft_of(dimusim.example("aluminium")) | {json.dumps(path): text})


def test_the_page_calls_the_public_interface_alone():
    for path in (ROOT / "dimusim" / "explore").glob("*.py"):
        modules = {
            node.module for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)
        }
        assert [
            name for name in modules if name.startswith("dimusim.") and not name.startswith("dimusim.explore")
        ] == []


def test_a_newer_job_supersedes_a_long_one():
    worker, outcomes = Worker(), []

    def endless():
        try:
            worker.call(time.sleep, 1e4)
        except SupersededError:
            outcomes.append("superseded")

    (thread := threading.Thread(target=endless)).start()
    while not worker._turn.locked():
        time.sleep(0.01)
    assert worker.call(abs, -3) == 3
    thread.join()
    worker.stop()
    assert outcomes == ["superseded"]


@pytest.fixture(scope="module")
def address():
    with subprocess.Popen([*COMMAND, "explore", "--no-browser"], stdout=subprocess.PIPE, text=True) as server:
        yield re.search(r"127\.0\.0\.1:\d+", server.stdout.readline())[0]
        server.terminate()


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "other.example"}, 403),
        ({"Origin": "http://other.example"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
    ],
)
def test_it_answers_no_other_sites_page(address, headers, status):
    with contextlib.closing(http.client.HTTPConnection(address)) as connection:
        connection.request("GET", "/", headers=headers)
        assert connection.getresponse().status == status


@pytest.fixture
def page(address):
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=120_000)
    with sync_playwright() as playwright:
        assert shutil.which("chromium"), "install Chromium, as .ci/run does"
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, asked = browser.new_page(), []
        page.on("request", lambda request: asked.append(request.url))
        page.goto(f"http://{address}/")
        expect(page.locator("#headline")).to_contain_text("Breakup at 200 um")
        yield page
        browser.close()
    assert all(url.startswith((f"http://{address}/", "blob:", "data:")) for url in asked)


def box(page, table, name):
    return page.get_by_role("group", name=re.compile(f"^{table}")).get_by_label(name, exact=True)


@pytest.mark.slow
def test_editing_foils_and_downloading(page, tmp_path):
    from playwright.sync_api import expect

    box(page, "Layer 1", "thickness").fill("30 furlongs")
    expect(page.get_by_role("group", name="Layer 1")).to_contain_text(
        "layer.1.thickness: 'furlongs' is not a unit"
    )
    page.get_by_role("button", name="Add a layer").click()
    expect(box(page, "Layer 2", "material")).to_have_value("vacuum")
    expect(box(page, "Layer 1", "thickness")).to_have_value("30 furlongs")
    box(page, "Layer 1", "thickness").fill("30 um")
    page.get_by_label("title").fill("<img src=x>")
    box(page, "Production", "atoms").fill("1e4")
    expect(page.locator("#headline")).to_contain_text("events expected, of 10,000 atoms")
    expect(page.locator("#summary")).to_contain_text("<img src=x>")
    assert page.locator("img").count() == 0
    for name in ("the scenario", "CSV", "HDF5"):
        with page.expect_download() as download:
            page.get_by_role("button", name=f"Download {name}").click()
        download.value.save_as(tmp_path / download.value.suggested_filename)
    again = dimusim.run(tmp_path / "scenario.toml")
    assert page.locator("#headline").inner_text() in again.summary()
    assert_close(dimusim.load(tmp_path / "result.h5").expected["2P"], again.expected["2P"], 1e-12)
    assert (tmp_path / "result.csv").read_text().splitlines()[0] == again.to_csv().splitlines()[0]
    page.get_by_role("group", name="Layer 2").get_by_role("button", name="remove").click()
    expect(page.get_by_role("group", name="Layer 2")).to_have_count(0)
    page.get_by_role("button", name="Find the best thickness").click()
    expect(page.locator("#optimum")).to_contain_text(
        re.compile(r"Most 2P: .* of Al.*Uncertainty budget", re.DOTALL)
    )


@pytest.mark.slow
def test_a_scenario_file_and_cross_sections(page):
    from playwright.sync_api import expect

    page.locator("#upload input").set_input_files(ROOT / "scenarios" / "lead.toml")
    expect(page.locator("#warnings")).to_contain_text("on Pb")
    page.get_by_text("Cross sections", exact=True).click()
    box(page, "Collision", "target").fill("Ni")
    expect(page.locator("#cross-sections")).to_contain_text(f"{dimusim.total_cross_section('1S', 'Ni'):.5g}")
    expect(page.locator("#form-factor .scatterlayer .trace")).to_have_count(2)
    box(page, "Collision", "final").fill("2D")
    expect(page.locator(".field", has_text="final").locator(".error")).to_contain_text("2D")
    page.get_by_text("Foils", exact=True).click()
    expect(box(page, "Layer 1", "material")).to_have_value("Pb")
