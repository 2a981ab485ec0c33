"""The work in a job, to put the quick ones first and to weigh them in a progress bar."""

from roaf.experiments.planning.jobs import Job

# The unit is one time step of one column of an ocean. These need only be roughly right.
TRACKING = 2e7  # for storing a run, which is most of the work with a small model
QG_CYCLE = 6e6, 1e6  # for a quasi-geostrophic analysis, and more for each member


def work(job: Job) -> float:
    experiment, name = job.config["experiment"], job.names.get("filter")
    L = job.short.get("L", 0)
    if job.names.get("model") == "quasi_geostrophic":
        return TRACKING + experiment["cycles"] * (QG_CYCLE[0] + QG_CYCLE[1] * L)
    if "size" not in job.names or name is None:
        return TRACKING
    runs = 3 if name == "apef" else 1 if name in ("pef", "pef_markov", "pef_homogeneous") else 1 + L
    forecasts = runs * experiment["cycles"]
    if not experiment.get("shared_sampling"):
        forecasts += (1 + L) * job.config["filter"].get("iterations", 0)
    model = job.config["model"]
    steps = experiment["interval"] * 86400 / model["dt"]
    return TRACKING + forecasts * steps * model["nx"] * model["ny"]
