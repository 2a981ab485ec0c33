"""What the MLflow UI opens on: the latest sweep, with its score and averaged error first."""

import base64
import json
import zlib
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any
from urllib.parse import quote, urlencode

from roaf.experiments.planning.jobs import Job, swept_keys
from roaf.experiments.tracking.records import Record, tagged
from roaf.experiments.tracking.store import Store
from roaf.experiments.tracking.tables import milliseconds
from roaf.experiments.tracking.writing import (
    COLOUR,
    SAVED_VIEW,
    colour,
    complete_history,
    member_tag,
    setting_mark,
    storable,
)

LATEST = "roaf.latest"  # an experiment's tag: when a command last ran, and the name of its view
MEANS = "rms_filtered_mean", "spread_mean", "chi2_mean"  # in the table
MOST_KEYS = 4  # that get a chart; MLflow stores 5,000 characters of a view
MOST_COLOURS = 100  # of settings; the UI loads that many runs


def record_command(store: Store, jobs: Sequence[Job], kept: Collection[Record]) -> None:
    """Before a sweep, or a single job: save its view, and make the runs that it skips its own."""
    client, sweep, now = store.client, jobs[0].sweep, str(milliseconds())
    kept_ids = {run.id for run in kept}
    view = sweep or "all"
    state = _saved(view, _view(jobs), int(now)) | {"roafSettings": _coloured_settings(jobs)}
    for name in dict.fromkeys(job.names["experiment"] for job in jobs):
        number = store.experiment_id(name)
        client.set_experiment_tag(
            number, SAVED_VIEW + view, json.dumps(state, separators=(",", ":"))
        )
        client.set_experiment_tag(number, LATEST, f"{now} {view}")
        if sweep:  # another attempt is about to take the place of those that are not kept
            members = {run.id for run in tagged(store, name, member_tag(sweep), ["yes"])}
            store.tables.delete_tag(members - kept_ids, member_tag(sweep))
    store.tables.set_tag(kept_ids, "roaf.requested", now)
    if sweep:
        joining = [run.id for run in kept if member_tag(sweep) not in run.tags]
        store.tables.set_tag(joining, member_tag(sweep), "yes")
    by_key, recoloured = {job.key: job for job in jobs}, defaultdict(list)
    for run in kept:
        job = by_key[run.tags["roaf.key"]]
        complete_history(job, run)
        if sweep and (new := colour(job, state)) != run.tags.get(COLOUR):
            recoloured[new].append(run.id)
    for new, run_ids in recoloured.items():
        store.tables.set_tag(run_ids, COLOUR, new)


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


def _saved(name: str, view: dict[str, Any], now: int) -> dict[str, Any]:
    """MLflow 3.9 reads a view's own keys, and 3.18 lists it under Views by the other three."""
    packed = base64.b64encode(zlib.compress(json.dumps(view).encode())).decode()
    return view | {"name": name, "createdAt": now, "state": f"deflate;{packed}"}


def _view(jobs: Sequence[Job]) -> dict[str, Any]:
    """The state of the UI's page of runs. The UI appends the other charts."""
    keys = [storable(key) for key in swept_keys(jobs)]
    charts = [
        _chart("BAR", "Score, rms: lower is better", metricKey="rms"),
        _chart(
            "LINE", "The score so far, rms_running", metricKey="rms_running", displayPoints=False
        ),
    ]
    score = {"key": "rms", "type": "METRIC"}
    for key in keys[:MOST_KEYS]:
        axes = {"xaxis": {"key": key, "type": "PARAM"}, "yaxis": score}
        charts.append(_chart("SCATTER", f"rms against {key}"[:60], **axes))
    section = {"uuid": "headline", "name": "Which is best?", "display": True, "isReordered": True}
    params = [f"params.`{key}`" for key in [*(keys or ["filter"]), "seed"]]
    return {
        "searchFilter": _search(jobs[0].sweep),
        "orderByKey": "metrics.`rms`",
        "orderByAsc": True,
        "selectedColumns": [*(f"metrics.`{name}`" for name in ("rms", *MEANS)), *params],
        "runsHiddenMode": "SHOW_ALL",
        "isAccordionReordered": True,
        "compareRunCharts": charts,
        "compareRunSections": [section | {"columns": 2, "cardHeight": 300 if keys else 500}],
    }


def _coloured_settings(jobs: Sequence[Job]) -> list[str]:
    """The settings that get a colour each, because their filter does not tell them apart."""
    if len({job.names.get("filter") for job in jobs}) > 1:
        return []
    marks = list(dict.fromkeys(map(setting_mark, jobs)))
    return marks[:MOST_COLOURS] if len(marks) > 1 else []


def _chart(kind: str, title: str, **shown: Any) -> dict[str, Any]:
    chart = {"uuid": shown.get("metricKey", title), "type": kind, "displayName": title} | shown
    chart |= {"metricSectionId": "headline", "xAxisKey": "step", "scaleType": "linear"}
    return chart | {"deleted": False, "isGenerated": False, "lineSmoothness": 0}
