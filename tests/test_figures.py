import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest

import dimusim
from dimusim.analysis.figures import KINDS
from event_samples import momenta_mev, pipe
from helpers import foil, stack

TITLE = r"<script>alert(1)</script> & $\bad{$"


@pytest.fixture(scope="module")
def scan():
    return dimusim.run(foil("Pb", ["9 um", "1 um", "3 um"], atoms=5000) | {"title": TITLE})


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    "name", ["outcomes", "populations", "pulls", "population_map", "vertices", "breakup_depth", "xrays"]
)
def test_plots_take_and_return_axes(scan, name):
    layered = dimusim.run(stack(("Al", "9 um"), ("Be", "0 um"), ("vacuum", "3 mm"), atoms=100, n_max=2))
    for result in (scan, layered):
        ax = plt.subplots()[1]
        assert getattr(dimusim.plot, name)(result, ax=ax) is ax
        assert ax.has_data()
        assert ax.get_ylabel()
        ax.figure.canvas.draw()


def test_curves_hold_the_yields_in_order_of_thickness(scan):
    ax = dimusim.plot.populations(scan, ["2P"])
    assert np.array_equal(
        ax.lines[0].get_xydata(), np.column_stack([scan.thickness_um, scan.converged["2P"]])[[1, 2, 0]]
    )
    assert ax.get_xlabel() == "Pb thickness (µm)"


def test_the_matrix_sums_over_final_and_averages_over_initial_m():
    image = dimusim.plot.cross_section_matrix(dimusim.cross_section_table("Al", 3)).images[0].get_array()
    np.testing.assert_allclose(
        image[2, 5], dimusim.transition_cross_section("2P", "3D", "Al"), rtol=1e-9, atol=0
    )


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "candidates"])
def test_every_kind_from_the_command_line(cli, scan, tmp_path, kind):
    if kind in ("pairs", "momenta", "q-longitudinal", "q-transverse", "r-z", "x-y"):
        dimusim.propagate(pipe(), {"momentum_mev": momenta_mev(500)}, "out.h5")
    else:
        scan.save("out.h5")
    ending, magic = [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")][KINDS.index(kind) % 3]
    assert cli("plot", "out.h5", "-o", f"f.{ending}", "--kind", kind).status == 0
    assert (tmp_path / f"f.{ending}").read_bytes().startswith(magic)


def test_bad_requests(cli, scan):
    scan.save("out.h5")
    assert "png, pdf, svg" in cli("plot", "out.h5", "-o", "f.doc").err
    assert "dimusim optimize" in cli("plot", "out.h5", "-o", "f.png", "--kind", "candidates").err
    assert "dimusim propagate" in cli("plot", "out.h5", "-o", "f.png", "--kind", "pairs").err


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_self_contained_and_keeps_text_as_text(scan, tmp_path):
    dimusim.report(scan, tmp_path / "r.html")
    page = Page((tmp_path / "r.html").read_text("utf-8"))
    assert "script" not in page.tags
    for words in (
        TITLE,
        "per initial atom at 9 µm",
        "Z alpha / beta",
        f"dimusim {dimusim.__version__}",
        "788 MeV/c",
    ):
        assert words in page.text
    assert all(link.startswith("data:") for link in page.links)
    images = [base64.b64decode(link.partition(",")[2]) for link in page.links if "svg" in link]
    assert len(images) == 8
    assert all(ElementTree.fromstring(image).tag.endswith("svg") for image in images)
