"""The view on which MLflow opens: every run in one flat list, beside the few charts that matter.

It is stored as MLflow stores a view that a user shares: in a tag of the experiment.
"""

import base64
import json
import zlib
from collections.abc import Sequence
from typing import Any

from dapd_ray.tracking.store import VIEW_KEY

VIEW_TAG = f"mlflow.sharedViewState.{VIEW_KEY}"
_CHARTS = {"ticks": "BAR", "solve_seconds": "BAR", "log10_gap": "LINE", "log10_violation": "LINE"}
_COLUMNS = ("ticks", "final_cost", "final_gap", "solve_seconds")
_MOST_PARAMETERS = 6
_PIXELS_PER_LETTER = 8
_RUN_NAME = "tags.`mlflow.runName`"


def comparison_view(runs: Sequence[Any]) -> str:
    solves = [run for run in runs if "trials" not in run.data.params]
    is_sweep = len(solves) < len(runs)
    metrics = sorted({name for run in solves for name in run.data.metrics} - _CHARTS.keys())
    names = dict.fromkeys(
        name for run in solves for name in run.data.params if name not in ("fingerprint", "params")
    )
    differing = [
        name for name in names if len({run.data.params.get(name) for run in solves} - {None}) > 1
    ]
    longest = max((len(run.info.run_name or "") for run in solves), default=0)
    view = {
        # MLflow folds children under their parent only while runs are sorted by date.
        **(
            {"orderByKey": _RUN_NAME, "orderByAsc": True, "searchFilter": "params.engine != ''"}
            if is_sweep
            else {}
        ),
        "selectedColumns": [
            "tags.`status`",
            *(f"params.`{name}`" for name in differing[:_MOST_PARAMETERS]),
            *(f"metrics.`{name}`" for name in _COLUMNS),
        ],
        "columnWidths": {"attributes.`Run Name`": min(90 + _PIXELS_PER_LETTER * longest, 600)},
        "runsHiddenMode": "FIRST_20_RUNS",
        "compareRunSections": [
            {"uuid": "s", "name": "Model metrics", "display": True, "columns": 2, "cardHeight": 300}
        ],
        # MLflow adds a chart for any metric that has none, so the others are listed as deleted.
        "compareRunCharts": [_chart(name) for name in (*_CHARTS, *metrics)],
    }
    return "deflate;" + base64.b64encode(zlib.compress(json.dumps(view).encode())).decode()


def _chart(metric: str) -> dict[str, Any]:
    return {
        "uuid": metric,
        "type": _CHARTS.get(metric, "LINE"),
        "metricKey": metric,
        "metricSectionId": "s",
        # MLflow would turn a generated bar chart into lines, since its values have steps.
        "isGenerated": _CHARTS.get(metric) != "BAR",
        "deleted": metric not in _CHARTS,
        "xAxisKey": "step",
        "scaleType": "linear",
        "runsCountToCompare": 20,
    }
