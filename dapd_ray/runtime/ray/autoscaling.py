"""Whether a cluster can add nodes, and whether it is adding any.

Ray tells nobody an autoscaler's limits, so a run asks for room and watches what follows. These are
the reports behind `ray status`. They are not public, so any failure reads as a fixed size.
"""

import json
from typing import NamedTuple

import ray

_SECONDS = 5
# The first version of the autoscaler gives these names to nodes that it merely watches.
_WATCHED = ("node_", "local.cluster.node")


class Growth(NamedTuple):
    is_possible: bool = False
    is_under_way: bool = False


def growth() -> Growth:
    for report in (_second_version, _first_version):
        try:
            if (found := report()).is_possible:
                return found
        except Exception:
            continue
    return Growth()


def _first_version() -> Growth:
    from ray.experimental.internal_kv import _internal_kv_get

    report = json.loads(_internal_kv_get("__autoscaling_status"))["autoscaler_report"]
    return Growth(
        is_possible=any(not kind.startswith(_WATCHED) for kind in report["active_nodes"]),
        is_under_way=bool(report["pending_nodes"] or report["pending_launches"]),
    )


def _second_version() -> Growth:
    from ray.autoscaler.v2.sdk import get_cluster_status

    status = get_cluster_status(ray.get_runtime_context().gcs_address, timeout=_SECONDS)
    nodes = [*status.active_nodes, *status.idle_nodes]
    return Growth(
        is_possible=any(node.instance_id for node in nodes),
        is_under_way=bool(status.pending_launches or status.pending_nodes),
    )
