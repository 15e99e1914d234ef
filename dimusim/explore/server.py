"""Serving the page to this computer alone."""

import logging
import socket
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import flask
from werkzeug.serving import BaseWSGIServer, make_server

import dimusim
from dimusim.explore import draft
from dimusim.explore.page import make_page
from dimusim.explore.worker import Worker

HOST, FIRST_EXAMPLE = "127.0.0.1", "aluminium"
_POLICY = (
    "default-src 'self'; script-src 'self' 'unsafe-inline'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; frame-ancestors 'none'"
)


@contextmanager
def serving(scenario: Path | None, port: int, examples: Sequence[str]) -> Iterator[BaseWSGIServer]:
    """A server that listens, and answers once `serve_forever` is called. Port 0 takes any that is free."""
    start = draft.draft_of(dimusim.example(FIRST_EXAMPLE) if scenario is None else _without_files(scenario))
    try:
        listening = socket.create_server((HOST, port))
    except OSError as error:
        raise dimusim.InputError(
            f"--port {port}: {error.strerror}. Choose another, or leave it out."
        ) from None
    with listening, ExitStack() as stack:
        workers = [Worker() for _ in range(3)]
        for worker in workers:
            stack.callback(worker.stop)
        app = make_page(start, examples, None if scenario else FIRST_EXAMPLE, workers).server
        port = listening.getsockname()[1]
        _answer_only_own_page(app, port)
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        server = make_server(HOST, port, app, threaded=True, fd=listening.fileno())
        stack.callback(server.server_close)
        yield server


def _answer_only_own_page(app: flask.Flask, port: int) -> None:
    """Another site's page can make a browser ask loopback, also under a name of its own."""

    def refuse_others() -> Any:
        request = flask.request
        is_ours = request.host in (f"{HOST}:{port}", f"localhost:{port}")
        is_ours &= request.headers.get("Origin", own := f"http://{request.host}") == own
        is_ours &= request.headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")
        return None if is_ours else (f"Type http://{HOST}:{port}/ into the address bar.", 403)

    def confine(response: flask.Response) -> flask.Response:
        response.headers.update({"Content-Security-Policy": _POLICY, "X-Content-Type-Options": "nosniff"})
        return response

    app.before_request_funcs.setdefault(None, []).insert(0, refuse_others)
    app.after_request(confine)


def _without_files(path: Path) -> dict[str, Any]:
    """The scenario as written, with the contents of each file that it names in the place of the name."""
    resolved = dimusim.run(path, overrides={"monte_carlo": {"atoms": 0, "events": False}}).scenario
    resolved["physics"].pop("database", None)  # the cache gives the same tables
    try:
        written = tomllib.loads(path.read_text("utf-8-sig"))
    except ValueError:  # in another encoding
        return resolved
    for name, table in written.items():
        try:
            draft.require_no_file(table, name)
        except dimusim.InputError:
            written[name] = resolved.get(name.lower(), {})
    return written
