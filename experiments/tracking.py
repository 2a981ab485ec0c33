"""Writing one run to the store."""

import math
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml

from roaf.experiments.jobs import Job, code_version
from roaf.experiments.result import Result
from roaf.experiments.store import FORMAT, Store


def start_run(store: Store, job: Job) -> str:
    from mlflow.entities import Param

    tags = {"roaf.format": str(FORMAT), "roaf.code": code_version()}
    experiment = store.experiment_id(job.names["experiment"])
    run_id = store.client.create_run(experiment, tags=tags, run_name=job.name).info.run_id
    params = job.short | job.settings
    store.client.log_batch(run_id, params=[Param(key, str(params[key])) for key in params])
    return run_id


def finish_run(store: Store, run_id: str, job: Job, result: Result) -> None:
    """The status comes last, so a FINISHED run is always whole."""
    from mlflow.entities import Metric

    now = int(time.time() * 1000)
    points = [(name, value, 0) for name, value in result.metrics.items()]
    for name, curve in result.curves.items():
        points += [(name, value, step) for step, value in enumerate(curve.tolist(), 1)]
    # MLflow would clip an infinity to a number, so a gap stands for whatever is not finite.
    metrics = [
        Metric(name, float(value), now, step)
        for name, value, step in points
        if math.isfinite(value)
    ]
    store.client.log_batch(run_id, metrics=metrics)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "config.yaml").write_text(yaml.safe_dump(job.config, sort_keys=False), "utf-8")
        if result.fields:
            np.savez_compressed(Path(folder, "fields.npz"), format=FORMAT, **result.fields)  # type: ignore[arg-type]
        store.client.log_artifacts(run_id, folder)
    end_run(store, run_id, "FAILED" if result.failure else "FINISHED", result.failure)


def end_run(store: Store, run_id: str, status: str, reason: str | None) -> None:
    if reason:
        store.client.set_tag(run_id, "roaf.failure", reason[:2000])
    store.client.set_terminated(run_id, status)
