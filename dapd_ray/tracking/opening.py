"""Finds the experiments that hold our runs, and gives them their view. No other is touched."""

from typing import Any

from dapd_ray.migrations.summaries import missing_metrics
from dapd_ray.support.errors import InputError, suggestion
from dapd_ray.tracking.client import Client
from dapd_ray.tracking.store import RUN_KEY_TAG, experiment_name
from dapd_ray.tracking.view import VIEW_TAG, VIEW_VERSION, comparison_view

_RUNS_IN_VIEW = 200
# Says what the view was made from, so that an experiment that has not changed is left alone.
_STATE_TAG = "dapd.view_of"
_OURS = f"tags.`{RUN_KEY_TAG}` LIKE '%'"


def renew_view(client: Client, experiment_id: str) -> None:
    runs = client.search_runs([experiment_id], _OURS, max_results=_RUNS_IN_VIEW)
    for run in runs:
        for name, value in missing_metrics(run.data.tags, run.data.metrics).items():
            client.log_metric(run.info.run_id, name, value, step=int(run.data.metrics["ticks"]))
    client.set_experiment_tag(experiment_id, VIEW_TAG, comparison_view(runs))


def opened_experiments(client: Client, uri: str, name: str) -> dict[str, str]:
    """Our experiments' ids by name: first that of this name, and then by their latest runs.

    The first one's view is renewed, and so is any other that is older than its latest run.
    """
    ours = _with_latest_runs(client)
    by_name = {experiment.name: experiment.experiment_id for experiment, _ in ours}
    if name and experiment_name(name, uri) not in by_name:
        advice = suggestion(name, by_name) if by_name else "It has none at all."
        raise InputError(f"it has no experiment '{name}' with runs of dapd-ray. {advice}")
    if not ours:
        return {}
    chosen = experiment_name(name, uri) if name else ours[0][0].name
    for experiment, run in ours:
        state = f"{VIEW_VERSION} {run.info.run_id} {run.info.status}"
        if experiment.name == chosen or experiment.tags.get(_STATE_TAG) != state:
            renew_view(client, experiment.experiment_id)
            client.set_experiment_tag(experiment.experiment_id, _STATE_TAG, state)
    return {chosen: by_name[chosen]} | by_name


def _with_latest_runs(client: Client) -> list[tuple[Any, Any]]:
    """Each experiment of ours with its latest run of ours, newest first."""
    page = client.search_experiments()
    experiments = list(page)
    while page.token:
        page = client.search_experiments(page_token=page.token)
        experiments += page
    found = [
        (experiment, run)
        for experiment in experiments
        for run in client.search_runs([experiment.experiment_id], _OURS, max_results=1)
    ]
    return sorted(found, key=lambda pair: -pair[1].info.start_time)
