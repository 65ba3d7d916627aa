"""Makes a write fail, or ends its process, at a chosen step."""

import errno
import itertools
from pathlib import Path

from dapd_ray.support.storage.files import Folder


def sabotage(patch, step, harm):
    """Do harm just before the `step`th write, link or rename. Returns the count of steps."""
    steps = itertools.count()
    for owner, name in (
        (Folder, "writing"),
        *((Path, n) for n in ("replace", "symlink_to", "hardlink_to", "unlink")),
    ):

        def guarded(*arguments, original=getattr(owner, name)):  # noqa: B008
            if next(steps) == step:
                harm(*arguments)
            return original(*arguments)

        patch.setattr(owner, name, guarded)
    return steps


def disk_full(where, *_):
    error = OSError(errno.ENOSPC, "full")
    if not isinstance(where, Folder):
        raise error
    with where.explained(""):
        raise error
