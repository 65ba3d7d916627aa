"""The two rules of resting, on a dense matrix. Both back ends are tested against them."""

import numpy as np

from dapd_ray.support.numerics.arrays import Bools, Floats, Ints


def stays_awake(
    matrix: Floats, regret: Floats, room: Bools, used: Bools, moved: Floats, content: Bools
) -> Bools:
    """A lane at a limit rests unless its offer is near the best of one of its rows.

    `regret` is its marginal cost less its gain, and `moved` how far that gain has lately moved.
    A `content` row is a supplier's at a price of zero, which needs no outlet.
    """
    size = np.where(matrix == 0, np.nan, abs(matrix))
    more = np.where(room, regret, np.inf) / size
    less = np.where(used, -regret, np.inf) / size
    to_get = np.fmin.reduce(np.where(matrix > 0, more, less), axis=1).clip(min=0)
    to_pass_on = np.fmin.reduce(np.where(matrix > 0, less, more), axis=1)
    offer = np.where(used, -regret, regret)
    brings = (matrix > 0) != used
    near_to_get = brings & ((offer - moved) / size <= to_get[:, None])
    near_to_pass_on = ~brings & ~content[:, None] & (offer / size <= to_pass_on[:, None])
    near = (offer <= moved) | (near_to_get | near_to_pass_on).any(axis=0)
    return np.asarray((room & used) | ((room | used) & near))


def settles(matrix: Floats, target: Ints, fits: Bools) -> Bools:
    """Of the lanes that are awake, those that are their target's last, and no other row's.

    `fits` says that a lane can carry just what its target lacks, and that more would not pay.
    """
    is_last = (matrix != 0) & (np.count_nonzero(matrix, axis=1) == 1)[:, None]
    return np.asarray(fits & is_last[target, np.arange(len(target))] & (is_last.sum(axis=0) == 1))
