"""What the page looks like."""

import html as markup
import json
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from dash import dcc, html

from dimusim.explore.draft import Draft

_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_CHOICES = {
    "atom": ["dimuonium", "pionium", "pi-K", "hydrogen"],
    "preset": ["full"],
    "model": ["born", "eikonal"],
    "screening": ["moliere", "salvat", "thomas-fermi", "hartree-fock", "yukawa"],
    "process": ["resonance"],
    "target_electrons": ["true", "false"],
    "coherence": ["true", "false"],
    "key": ["annihilated", "breakup", "xray:2-1"],
    "layers": ["all", "vacuum", "matter"],
}
_HINTS = {
    "atom": "dimuonium", "initial": "1S, 2P, nS", "produced_in": "1, or all", "momentum": "788 MeV",
    "cross_section": "0.85 pb", "luminosity": "8e31 /cm2/s", "particles": "1e18", "current": "200 nA",
    "time": "1e7 s", "energy_spread": "400 keV", "positron_energy": "43.7 GeV", "process": "resonance",
    "magnetic_field": "0 T", "z": '["1 mm", "50 mm"]', "efficiency": "1", "layers": "all", "n_max": "10",
    "preset": "none, or full", "model": "born", "screening": "moliere",
}  # fmt: skip
COLLISION_FIELDS = {
    "atom": "dimuonium", "target": "Al", "initial": "1S", "final": "2P+1", "model": "born",
    "screening": "moliere", "target_electrons": "false", "beta": "1",
}  # fmt: skip
_ORDER = ("title", "beam", "layer", "signal", "production", "physics")
_GRAPH: Any = {
    "displaylogo": False,
    "responsive": True,
    "modeBarButtons": [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
}


def field(kind: str, path: str, name: str, text: str) -> html.Div:
    """A text box, with the place for its error beside it."""
    choices = f"choices-{name}" if name in _CHOICES else None
    box = dcc.Input(
        id={"type": kind, "path": path},
        value=text,
        debounce=0.25,
        list=choices,
        placeholder=_HINTS.get(name, ""),
        spellCheck=False,
    )
    error = html.Div(id={"type": f"{kind}-error", "path": path}, className="error", role="alert")
    is_wide = name == "title" or len(text) > 22
    return html.Div([html.Label([html.Span(name), box]), error], className="field" + " wide" * is_wide)


def form(draft: Draft) -> list[Any]:
    """A box for each table, layer and signal."""
    paths = sorted(
        map(json.loads, draft), key=lambda path: _ORDER.index(path[0]) if path[0] in _ORDER else len(_ORDER)
    )
    boxes: list[Any] = []
    for table, own in groupby(paths, lambda path: path[:-1]):
        legend: list[Any] = [
            " ".join(str(part) for part in table if part != "layers").replace("_", " ").capitalize()
        ]
        if len(table) > 1:
            legend.append(
                html.Button("remove", id={"type": "remove", "path": json.dumps(table)}, className="small")
            )
        if table == ["production"]:
            boxes.append(
                html.Div(
                    [html.Button(f"Add a {name}", id=f"add-{name}") for name in ("layer", "signal")],
                    className="row",
                )
            )
        fields = [field("field", json.dumps(path), str(path[-1]), draft[json.dumps(path)]) for path in own]
        boxes.append(html.Fieldset([html.Legend(legend), *fields]) if table else html.Div(fields))
    return boxes


def figure(
    title: str, curves: tuple[str, str, Any, Mapping[str, Any]], is_log: bool = False
) -> dict[str, Any]:
    """Plotly reads markup in a name, so users' names are escaped."""
    x_label, y_label, x, lines = curves
    is_log_x = x[0] > 0 and x[-1] > 30 * x[0] and np.median(x) < x[-1] / 5 and "depth" not in x_label
    top = max((float(np.max(y)) for y in lines.values()), default=0)
    y_axis = (
        {"type": "log", "range": [np.log10(top) - 5, np.log10(top) + 0.2], "dtick": 1}
        if is_log and top
        else {"rangemode": "tozero"}
    )
    hover = "%{y:.4g}<extra>%{fullData.name}</extra>"
    data = [
        {"x": x, "y": y, "name": markup.escape(name, quote=False), "mode": "lines", "hovertemplate": hover}
        for name, y in lines.items()
    ]
    layout = {
        "title": {"text": title, "x": 0.02, "font": {"size": 15}},
        "xaxis": {"title": {"text": x_label}, "hoverformat": ".5g"}
        | ({"type": "log", "dtick": 1, "tickformat": "~g"} if is_log_x else {}),
        "yaxis": {"title": {"text": y_label}, "exponentformat": "power", "automargin": True, **y_axis},
        "margin": {"l": 60, "r": 10, "t": 40, "b": 45},
        "hovermode": "x unified",
        "showlegend": True,
        "colorway": _COLOURS,
    }
    return {"data": data, "layout": layout}


def remarks(texts: Sequence[str]) -> Any:
    return html.Ul([html.Li(text) for text in texts], className="warnings") if texts else None


def _graph(name: str) -> dcc.Graph:
    return dcc.Graph(id=name, config=_GRAPH, className="graph")


def _progress(name: str, text: str) -> html.Div:
    return html.Div([html.Progress(), text], id=f"{name}-progress", className="progress", hidden=True)


def page(draft: Draft, examples: Sequence[str], first: str | None) -> html.Div:
    start = [
        dcc.Dropdown(
            list(examples), first, id="example", placeholder="an example", clearable=False, searchable=False
        ),
        dcc.Upload(html.Button("Open a file"), id="upload", max_size=10**7),
    ]
    search = [
        html.Button("Find the best thickness", id="optimize"),
        html.Label([html.Span("for the most"), dcc.Input(id="goal", value="2P")]),
        html.Label([html.Span("of layer"), dcc.Input(id="varied", value="", placeholder="the foil")]),
    ]
    downloads = [
        html.Button(f"Download {name}", id=f"save-{ending}")
        for name, ending in (("the scenario", "toml"), ("CSV", "csv"), ("HDF5", "h5"))
    ]
    answer = [
        html.Div(
            [html.Div(id="headline"), _progress("run", "Calculating. New tables take a while, once.")],
            className="headline",
        ),
        html.Div(id="error", className="error", role="alert"),
        html.Div(id="warnings"),
        html.Div(
            [_graph("yields"), _graph("populations"), _graph("vertices")], id="graphs", className="graphs"
        ),
        html.Div(search, className="row"),
        _progress("optimize", "Searching, and then finding the budget."),
        html.Pre(id="optimum"),
        html.Div([*downloads, dcc.Download(id="download")], className="row"),
        html.Details([html.Summary("All the numbers"), html.Pre(id="summary")]),
    ]
    foils = [
        html.Div(
            [
                html.Div(start, className="row"),
                html.Div(id="upload-error", className="error"),
                html.Div(form(draft), id="form"),
            ]
        ),
        html.Div(answer),
    ]
    collision = [
        html.Fieldset(
            [
                html.Legend("Collision"),
                *(field("collision", name, name, text) for name, text in COLLISION_FIELDS.items()),
            ]
        ),
        html.Div(
            [_progress("collision", "Calculating."), html.Div(id="cross-sections"), _graph("form-factor")]
        ),
    ]
    tabs = [
        dcc.Tab(html.Div(parts, className="columns"), label=name)
        for name, parts in (("Foils", foils), ("Cross sections", collision))
    ]
    choices = [
        html.Datalist([html.Option(value=one) for one in names], id=f"choices-{key}")
        for key, names in _CHOICES.items()
    ]
    return html.Div([html.H1("dimusim"), dcc.Tabs(tabs), *choices])
