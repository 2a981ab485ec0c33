"""What the MLflow UI opens on: the latest sweep, with its score and averaged error first."""

import json
import time
from collections.abc import Collection, Sequence
from typing import Any
from urllib.parse import quote, urlencode

from roaf.experiments.planning.jobs import Job, swept_keys
from roaf.experiments.tracking.records import Record, tagged
from roaf.experiments.tracking.store import Store
from roaf.experiments.tracking.writing import complete_history, member_tag, storable

LATEST = "roaf.latest"  # an experiment's tag: when a command last ran, and the name of its view
SAVED_VIEW = "mlflow.sharedViewState."


def record_command(store: Store, jobs: Sequence[Job], kept: Collection[Record]) -> None:
    """Before a sweep, or a single job: save its view, and make the runs that it skips its own."""
    client, sweep, now = store.client, jobs[0].sweep, str(time.time_ns() // 10**6)
    kept_ids = {run.id for run in kept}
    view = sweep or "all"
    for name in dict.fromkeys(job.names["experiment"] for job in jobs):
        number = store.experiment_id(name)
        client.set_experiment_tag(number, SAVED_VIEW + view, json.dumps(_view(jobs)))
        client.set_experiment_tag(number, LATEST, f"{now} {view}")
        if sweep:  # another attempt is about to take the place of those that are not kept
            members = {run.id for run in tagged(store, name, member_tag(sweep), ["yes"])}
            store.delete_tag(members - kept_ids, member_tag(sweep))
    store.set_tag(kept_ids, "roaf.requested", now)
    if sweep:
        joining = [run.id for run in kept if member_tag(sweep) not in run.tags]
        store.set_tag(joining, member_tag(sweep), "yes")
    by_key = {job.key: job for job in jobs}
    for run in kept:
        complete_history(by_key[run.tags["roaf.key"]], run)


def pages(store: Store) -> dict[str, str]:
    """The addresses of the latest command's charts and table, after the server's own."""
    experiments = store.client.search_experiments()
    marked = [each for each in experiments if LATEST in each.tags]
    if not marked:
        return _unmarked_pages(store, [each.experiment_id for each in experiments])
    stamp = max(each.tags[LATEST] for each in marked)
    first, *others = (each for each in marked if each.tags[LATEST] == stamp)
    name = stamp.split()[1]
    if others:  # a saved view belongs to one experiment
        view = json.loads(first.tags[SAVED_VIEW + name])
        table = {key: view[key] for key in ("searchFilter", "orderByKey")} | {"orderByAsc": "true"}
        numbers = json.dumps([each.experiment_id for each in (first, *others)])
        query = urlencode({"experiments": numbers} | table, quote_via=quote)
        return {"Open": f"/#/compare-experiments/s?{query}"}
    return {
        label: _page(first.experiment_id, {"compareRunsMode": mode, "viewStateShareKey": name})
        for label, mode in (("Open", "CHART"), ("Table:", "TABLE"))
    }


def _unmarked_pages(store: Store, experiments: list[str]) -> dict[str, str]:
    """For a store with no saved view, such as one of the first release."""
    latest = store.client.search_runs(experiments, max_results=1)
    if not latest:
        return {"Open": "/"}
    query = {"compareRunsMode": "CHART"}
    if sweep := latest[0].data.tags.get("sweep"):
        query["searchFilter"] = f"tags.sweep = '{sweep}'"
    return {"Open": _page(latest[0].info.experiment_id, query)}


def _page(experiment: str, query: dict[str, str]) -> str:
    query = {"workflowType": "machine_learning"} | query
    return f"/#/experiments/{experiment}/runs?{urlencode(query, quote_via=quote)}"


def _search(sweep: str) -> str:
    return f"tags.`{member_tag(sweep)}` = 'yes'" if sweep else ""


def _view(jobs: Sequence[Job]) -> dict[str, Any]:
    """In the form that the UI's own Share button stores. The UI appends the other charts."""
    keys = [*(swept_keys(jobs) or ["filter"]), "seed"]
    charts = [
        _chart("BAR", "rms", "Score, rms: lower is better"),
        _chart("LINE", "rms_running", "The score so far, rms_running"),
    ]
    section = {"uuid": "headline", "name": "Which is best?", "display": True, "isReordered": True}
    return {
        "searchFilter": _search(jobs[0].sweep),
        "orderByKey": "metrics.`rms`",
        "orderByAsc": True,
        "selectedColumns": ["metrics.`rms`", *(f"params.`{storable(key)}`" for key in keys)],
        "runsHiddenMode": "SHOW_ALL",
        "isAccordionReordered": True,
        "compareRunCharts": charts,
        "compareRunSections": [section | {"columns": 2, "cardHeight": 500}],
    }


def _chart(kind: str, metric: str, title: str) -> dict[str, Any]:
    chart = {"uuid": metric, "type": kind, "metricKey": metric, "displayName": title}
    chart |= {"metricSectionId": "headline", "xAxisKey": "step", "scaleType": "linear"}
    return chart | {"deleted": False, "isGenerated": False, "lineSmoothness": 0}
