"""What the page does when something on it changes."""

import base64
import tomllib
from collections.abc import Sequence
from typing import Any

import tomli_w
from dash import ALL, Dash, Input, Output, State, ctx, html, no_update
from dash.dcc.express import send_bytes, send_string

import dimusim
from dimusim.explore import draft, jobs, layout
from dimusim.explore.worker import SupersededError, Worker

_FIELDS = {"type": "field", "path": ALL}
_TITLES = {"yields": "Yields", "populations": "Populations", "vertices": "Decay vertices"}


def make_page(
    start: draft.Draft, examples: Sequence[str], first: str | None, workers: Sequence[Worker]
) -> Dash:
    """The three workers are for the figures, for searches and downloads, and for cross sections."""
    app = Dash(
        __name__, title="dimusim", update_title="", suppress_callback_exceptions=True, enable_mcp=False
    )
    app.layout = layout.page(start, examples, first)
    _change_form(app)
    _redraw(app, workers[0])
    _search_and_download(app, workers[1])
    _collide(app, workers[2])
    return app


def _draft(entries: Sequence[dict[str, Any]]) -> draft.Draft:
    return {one["id"]["path"]: one.get("value") or "" for one in entries}


def _while_running(name: str) -> list[Any]:
    return [(Output(f"{name}-progress", "hidden"), False, True)]


def _change_form(app: Dash) -> None:
    @app.callback(
        Output("form", "children"),
        Output("upload-error", "children"),
        Input("example", "value"),
        Input("upload", "contents"),
        Input("add-layer", "n_clicks"),
        Input("add-signal", "n_clicks"),
        Input({"type": "remove", "path": ALL}, "n_clicks"),
        State(_FIELDS, "value"),
        prevent_initial_call=True,
    )
    def change(example: str, upload: str, *_: Any) -> Any:
        cause, typed = ctx.triggered_id, _draft(ctx.states_list[0])
        if not ctx.triggered[0]["value"]:  # a button of a new form, which nobody has pressed
            return no_update
        try:
            if cause == "example":
                typed = draft.draft_of(dimusim.example(example))
            elif cause == "upload":
                typed = draft.draft_of(
                    tomllib.loads(base64.b64decode(upload.partition(",")[2]).decode("utf-8-sig"))
                )
            elif isinstance(cause, str):
                typed = draft.with_entry_added(typed, cause.removeprefix("add-"))
            else:
                typed = draft.without_entry(typed, cause["path"])
        except (ValueError, RecursionError) as error:
            return no_update, f"That is no scenario: {error}"
        return layout.form(typed), ""


def _redraw(app: Dash, worker: Worker) -> None:
    @app.callback(
        Output({"type": "field-error", "path": ALL}, "children"),
        Output("error", "children"),
        Output("graphs", "className"),
        *(Output(name, "children") for name in ("headline", "warnings", "summary")),
        *(Output(name, "figure") for name in _TITLES),
        Input(_FIELDS, "value"),
        running=_while_running("run"),
    )
    def redraw(_: Any) -> Any:
        typed = _draft(ctx.inputs_list[0])
        errors = dict.fromkeys([*typed, None], "")
        try:
            found = worker.call(jobs.curves, draft.scenario_of(typed))
        except SupersededError:
            return no_update
        except dimusim.InputError as error:
            for line in str(error).splitlines():
                errors[draft.field_at_fault(typed, line)] += f"{line} "
            *beside, elsewhere = errors.values()
            return (
                beside,
                elsewhere,
                "graphs stale",
                "Mend the input to go on.",
                None,
                "",
                *[no_update] * len(_TITLES),
            )
        figures = (
            layout.figure(title, one, title != "Yields")
            for title, one in zip(_TITLES.values(), found["figures"], strict=True)
        )
        return (
            [""] * len(typed),
            "",
            "graphs",
            found["headline"],
            layout.remarks(found["warnings"]),
            found["summary"],
            *figures,
        )


def _search_and_download(app: Dash, worker: Worker) -> None:
    @app.callback(
        Output("optimum", "children"),
        Input("optimize", "n_clicks"),
        Input(_FIELDS, "value"),
        State("goal", "value"),
        State("varied", "value"),
        running=_while_running("optimize"),
        prevent_initial_call=True,
    )
    def search(_clicks: int, _fields: Any, key: str, layer: str) -> Any:
        try:
            if ctx.triggered_id != "optimize":  # a change makes a search, or its answer, out of date
                return worker.call(str)
            return worker.call(
                jobs.best_thickness, draft.scenario_of(_draft(ctx.inputs_list[1])), str(key), str(layer or "")
            )
        except SupersededError:
            return no_update
        except dimusim.InputError as error:
            return html.Span(str(error), className="error")

    @app.callback(
        Output("download", "data"),
        *(Input(f"save-{ending}", "n_clicks") for ending in ("toml", "csv", "h5")),
        State(_FIELDS, "value"),
        running=_while_running("run"),
        prevent_initial_call=True,
    )
    def download(*_: Any) -> Any:
        ending = str(ctx.triggered_id).removeprefix("save-")
        try:
            scenario = draft.scenario_of(_draft(ctx.states_list[0]))
            if ending == "toml":
                return send_string(tomli_w.dumps(scenario), "scenario.toml")
            return send_bytes(worker.call(jobs.results_file, scenario, ending), f"result.{ending}")
        except (SupersededError, dimusim.InputError):  # the page shows the error already
            return no_update


def _collide(app: Dash, worker: Worker) -> None:
    @app.callback(
        Output({"type": "collision-error", "path": ALL}, "children"),
        Output("cross-sections", "children"),
        Output("form-factor", "figure"),
        Input({"type": "collision", "path": ALL}, "value"),
        running=_while_running("collision"),
    )
    def collide(_: Any) -> Any:
        typed = {name: str(text).strip() for name, text in _draft(ctx.inputs_list[0]).items()}
        states = [typed.get(name, "") for name in ("target", "initial", "final")]
        options = {
            name: draft.value_of(text)
            for name, text in typed.items()
            if text and name not in ("target", "initial", "final")
        }
        try:
            for name, value in options.items():
                draft.require_no_file(value, name)
            found = worker.call(jobs.cross_sections, *states, options)
        except SupersededError:
            return no_update
        except dimusim.InputError as error:
            message = str(error)
            quoted = (name for name, text in typed.items() if repr(text) in message)
            name = message.partition(":")[0] if message.partition(":")[0] in typed else next(quoted, "target")
            return [message * (one == name) for one in typed], None, {}
        rows = [html.Tr([html.Td(name), html.Td(f"{cm2:.5g} cm²")]) for name, cm2 in found["values"].items()]
        table = [html.Table(html.Tbody(rows), className="headline"), layout.remarks(found["warnings"])]
        return [""] * len(typed), table, layout.figure("Form factors, with m along the beam", found["figure"])
