"""What a run logs."""

import math
from dataclasses import asdict
from typing import Any

import dapd_ray
from dapd_ray.network.model import Network
from dapd_ray.settings import Settings
from dapd_ray.study.tracking.journal import Journal

_FINAL = ("cost", "lower_bound", "gap", "violation")
_TOTALS = (
    *("ticks", "agents", "restarts", "shortage", "bytes_sent", "mean_staleness", "max_staleness"),
    *("startup_seconds", "solve_seconds", "finish_seconds", "flow_moved"),
)


def parameters(network: Network, settings: Settings) -> dict[str, Any]:
    return asdict(settings) | {
        "fault_scope": settings.scope,
        "network": network.name,
        "fingerprint": network.fingerprint,
        "lanes": network.lane_count,
        "nodes": network.node_count,
        "version": dapd_ray.__version__,
    }


def log_row(journal: Journal, row: dict[str, float]) -> None:
    # The UI's charts are linear until changed one by one, and errors span many powers of ten.
    logs = {
        f"log10_{name}": math.log10(row[name]) for name in ("gap", "violation") if row[name] > 0
    }
    journal.log_metrics(int(row["tick"]), {k: v for k, v in row.items() if k != "tick"} | logs)


def log_outcome(journal: Journal, summary: dict[str, Any]) -> None:
    """The finished plan's figures have names of their own: the curves are the agents' alone."""
    values = {f"final_{name}": summary[name] for name in _FINAL}
    values |= {name: summary[name] for name in _TOTALS}
    journal.log_metrics(summary["ticks"], {k: v for k, v in values.items() if v is not None})
    tags = {name: summary[name] for name in ("status", "message", "iterate", "layout")}
    journal.end("KILLED" if summary["status"] == "interrupted" else "FINISHED", tags)
