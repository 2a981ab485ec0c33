"""Serving MLflow's own interface, on loopback and on the right store."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from importlib.metadata import entry_points
from typing import Any

import psutil

from roaf.experiments.errors import UserError
from roaf.experiments.tracking.location import require_existing, shown, store_uri
from roaf.experiments.tracking.store import open_store
from roaf.experiments.tracking.views import pages
from roaf.experiments.tracking.writing import close_abandoned

HOST = "127.0.0.1"
# MLflow opens its assistant's panel over the charts, unless the browser says that it has done so.
PANEL_SEEN = "localStorage.setItem('mlflow.assistant.fab.autoOpenedOnFirstLoad_v1', 'true')"


class _App:
    """MLflow's web application, whose first page also runs PANEL_SEEN. MLflow has no option for
    that, so pyproject.toml registers this as a plugin."""

    async def __call__(self, scope: dict[str, Any], receive: Any, send: Any) -> None:
        from mlflow.server.fastapi_app import app

        if scope.get("path") != "/" or scope.get("method") != "GET":
            return await app(scope, receive, send)
        addition = f"<script>{PANEL_SEEN}</script>".encode()

        async def send_with_addition(message: dict[str, Any]) -> None:
            if message["type"] == "http.response.start":
                dropped = b"content-length", b"etag", b"last-modified"
                message["headers"] = [h for h in message["headers"] if h[0].lower() not in dropped]
            elif "body" in message:
                message["body"] = message["body"].replace(b"</head>", addition + b"</head>")
            await send(message)

        await app(scope, receive, send_with_addition)


app = _App()


def open_ui(port: int | None) -> int:
    uri = store_uri()
    require_existing(uri)
    store = open_store(uri)
    store.follow_move()
    close_abandoned(store)
    links = pages(store)
    if uri.startswith(("http://", "https://")):
        print(f"The tracking server has its own interface: {shown(uri).rstrip('/')}{links['Open']}")
        return 0
    return _serve(uri, _free_port(port), links)


def _serve(uri: str, port: int, links: dict[str, str]) -> int:
    command = [sys.executable, "-m", "mlflow", "server", "--backend-store-uri", uri]
    command += ["--host", HOST, "--port", str(port), "--workers", "1"]
    if entry_points(group="mlflow.app", name="roaf"):
        command += ["--app-name", "roaf"]
    environment = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"} | dict(os.environ)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    server = psutil.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    try:
        print("Starting the MLflow UI…", flush=True)
        while server.poll() is None and not _listening(port):
            time.sleep(0.2)
        if server.poll() is None:
            for label, page in links.items():
                print(f"{label} http://{HOST}:{port}{page}")
            print("Stop it with Ctrl-C.", flush=True)
        last = ""
        for line in server.stdout:
            last = line.strip() or last
        raise UserError(f"the MLflow server stopped: {last}")
    except KeyboardInterrupt:
        return 0
    finally:
        with suppress(psutil.NoSuchProcess):
            for process in [*server.children(recursive=True), server]:
                process.terminate()


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def _free_port(wanted: int | None) -> int:
    for port in (5000, 0) if wanted is None else (wanted,):
        with socket.socket() as probe, suppress(OSError, OverflowError):
            if os.name == "posix":  # as the server does, or a port just given up seems taken
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind((HOST, port))
            return probe.getsockname()[1]
    raise UserError(f"--port {wanted} is in use or not allowed; choose another, or leave it out")
