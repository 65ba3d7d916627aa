"""What Ray's autoscaler launches in a local cluster: nodes that are processes on this machine."""

import itertools
import os
from functools import partial
from pathlib import Path
from typing import Any

from ray._private import parameter
from ray.autoscaler._private.fake_multi_node.node_provider import FakeMultiNodeProvider

from dapd_ray.runtime.ray.patches import replaced

_numbers = itertools.count()


class LocalNodes(FakeMultiNodeProvider):  # type: ignore[misc]
    def create_node_with_resources_and_labels(
        self, node_config: Any, tags: Any, count: int, resources: dict[str, float], labels: Any
    ) -> None:
        """The autoscaler must know a node's memory, but Ray's provider refuses to be told it."""
        rest = {name: amount for name, amount in resources.items() if name != "memory"}
        for _ in range(count):
            # Nodes that shared a folder would overwrite each other's copy of a job's files.
            folder = Path(os.environ["RAY_TMPDIR"], f"n{next(_numbers)}")
            with replaced(
                parameter, "RayParams", partial(parameter.RayParams, temp_dir=str(folder))
            ):
                super().create_node_with_resources_and_labels(node_config, tags, 1, rest, labels)
