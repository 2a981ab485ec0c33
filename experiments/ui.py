"""`roaf ui`: MLflow's own interface, on loopback and on the right store."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from urllib.parse import quote, urlencode

import psutil

from roaf.experiments.errors import UserError
from roaf.experiments.store import database, open_store, store_uri
from roaf.experiments.tracking import close_abandoned

HOST = "127.0.0.1"


def serve(port: int | None) -> int:
    uri = store_uri()
    if (file := database(uri)) and not file.exists():
        raise UserError(
            f"there is no {file.name} in {file.parent}; run `roaf run` or `roaf reproduce` first"
        )
    page = _page(uri)
    if uri.startswith(("http://", "https://")):
        print(f"The tracking server has its own interface: {uri.rstrip('/')}{page}")
        return 0
    port = _free_port(port)
    command = [sys.executable, "-m", "mlflow", "server", "--backend-store-uri", uri]
    command += ["--host", HOST, "--port", str(port), "--workers", "1"]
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
            print(f"Open http://{HOST}:{port}{page}\nStop it with Ctrl-C.", flush=True)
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


def _page(uri: str) -> str:
    """The charts of the experiment that was run last, narrowed to its latest sweep."""
    close_abandoned(open_store(uri))
    client = open_store(uri).client
    everything = [experiment.experiment_id for experiment in client.search_experiments()]
    latest = client.search_runs(everything, max_results=1)
    if not latest:
        return "/"
    view = {"workflowType": "machine_learning", "compareRunsMode": "CHART"}
    if sweep := latest[0].data.tags.get("sweep"):
        view["searchFilter"] = f"tags.sweep = '{sweep}'"
    return f"/#/experiments/{latest[0].info.experiment_id}/runs?{urlencode(view, quote_via=quote)}"


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def _free_port(wanted: int | None) -> int:
    for port in (5000, 0) if wanted is None else (wanted,):
        with socket.socket() as probe, suppress(OSError, OverflowError):
            probe.bind((HOST, port))
            return probe.getsockname()[1]
    raise UserError(f"--port {wanted} is in use or not allowed; choose another, or leave it out")
