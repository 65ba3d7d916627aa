"""The network simplex method's spanning tree and pivots, compiled.

Flows run from 0 to `room`. The last node is the root, at price zero. Every node can be sent more
from the root along the tree, which keeps degenerate pivots from cycling.
"""

from typing import NamedTuple

import numpy as np

from dapd_ray.support.numerics.arrays import Array, Floats, Ints, kernel, signed

# An arc outside the tree can rise from empty or fall from full. Any other has a `way` of 0.
EMPTY, FULL = 1, -1
UNBOUNDED, UNFINISHED, NO_BETTER_ARC = range(3)
# Following the thread costs this many times as much as pricing an arc.
_NODE_WORK = 2
# A regret below this share of the prices concerned may be their rounding.
_ROUNDING = 1e-13


class Arcs(NamedTuple):
    """Those from `priced` on are artificial, one for each node, and never enter the tree again."""

    tail: Ints
    head: Ints
    cost: Floats
    room: Floats
    flow: Floats
    way: Array
    priced: int


class Tree(NamedTuple):
    """`after` and `before` thread the nodes in preorder. A subtree ends at its top's `last`."""

    parent: Ints
    arc: Ints
    after: Ints
    before: Ints
    last: Ints
    size: Ints
    price: Floats
    # What more each node can be sent by its parent, and can send to it. Pivots keep these and not
    # the tree arcs' flows, which lie far apart in memory.
    down: Floats
    up: Floats


@kernel
def planted(arcs: Arcs, order: Ints, arc: Ints, need: Floats) -> Tree:
    """The tree in which each node hangs by its `arc`, or by its artificial one where that is -1.

    `order` has children before parents. An arc that cannot carry what is needed below it stays
    outside the tree at a limit.
    """
    root = np.uint32(len(need) - 1)
    parent, size = np.full(root + 1, root, np.uint32), np.ones(root + 1, np.uint32)
    hung = np.zeros(root + 1, np.uint32)
    for node in order:
        if arc[node] >= 0 and _carries(arcs, arc[node], node, need):
            hung[node] = e = arc[node]
            arcs.way[e], parent[node] = 0, arcs.tail[e] + arcs.head[e] - node
        else:
            hung[node] = e = arcs.priced + node
            arcs.tail[e], arcs.head[e] = (root, node) if need[node] >= 0 else (node, root)
            arcs.flow[e] = abs(need[node])
        size[parent[node]] += size[node]
    place, free = np.zeros(root + 1, np.int64), np.ones(root + 1, np.int64)
    at = np.full(root + 1, root, np.uint32)
    for node in order[::-1]:
        place[node] = free[parent[node]]
        free[parent[node]] += size[node]
        free[node], at[place[node]] = place[node] + 1, node
    after, before, last = np.empty_like(at), np.empty_like(at), np.empty_like(at)
    for k, node in enumerate(at):
        after[node], before[node] = at[0 if k == root else k + 1], at[k - 1]
        last[node] = at[k + size[node] - 1]
    price, down, up = np.zeros(root + 1), np.zeros(root + 1), np.zeros(root + 1)
    for node in order:
        down[node], up[node] = _spare(arcs, hung[node], node)
    return Tree(parent, hung, after, before, last, size, price, down, up)


@kernel
def _spare(arcs: Arcs, e: int, node: int) -> tuple[float, float]:
    """What more the arc can bring to this end of it, and take from it."""
    along, against = arcs.room[e] - arcs.flow[e], arcs.flow[e]
    return (along, against) if arcs.head[e] == node else (against, along)


@kernel
def _carries(arcs: Arcs, e: int, node: int, need: Floats) -> bool:
    """Pass on what the arc can of the node's need. Says whether that is all, with more to spare."""
    down = arcs.head[e] == node
    wanted = arcs.flow[e] + (need[node] if down else -need[node])
    flow = min(max(wanted, 0.0), arcs.room[e])
    need[arcs.head[e]] -= flow - arcs.flow[e]
    need[arcs.tail[e]] += flow - arcs.flow[e]
    arcs.flow[e], arcs.way[e] = flow, FULL if flow > 0 else EMPTY
    return flow == wanted and (flow < arcs.room[e] if down else flow > 0)


@kernel
def read_off(arcs: Arcs, tree: Tree) -> None:
    """Set the tree arcs' flows, and the prices afresh, without the rounding of earlier pivots."""
    root = len(tree.price) - 1
    node, tree.price[root] = tree.after[root], 0.0
    while node != root:
        e, above = tree.arc[node], tree.price[tree.parent[node]]
        if arcs.head[e] == node:
            tree.price[node], arcs.flow[e] = above + arcs.cost[e], tree.up[node]
        else:
            tree.price[node], arcs.flow[e] = above - arcs.cost[e], tree.down[node]
        node = tree.after[node]


@kernel
def renumber(arcs: Arcs, tree: Tree, names: Ints) -> None:
    """In the thread's order, so that a subtree's prices lie side by side in memory."""
    root = len(names) - 1
    old, new = np.empty(root + 1, np.uint32), np.empty(root + 1, np.uint32)
    node = tree.after[root]
    for k in range(root + 1):
        old[k], new[node], node = node, k, tree.after[node]
    for links in (tree.parent, tree.after, tree.before, tree.last):
        links[:] = new[links[old]]
    for values in (tree.arc, tree.size, names):
        values[:] = values[old]
    for amounts in (tree.price, tree.down, tree.up):
        amounts[:] = amounts[old]
    for ends in (arcs.tail, arcs.head):
        for e in range(len(ends)):
            ends[e] = new[ends[e]]


@kernel
def pivot(arcs: Arcs, tree: Tree, first: int, unit: float, work: int) -> tuple[int, int]:
    """Bring in the best arc of one block after another, from `first`, until `work` is spent.

    `unit` is that of prices. Returns how that ended, and the arc to go on from.
    """
    tail, head, cost, way, price = arcs.tail, arcs.head, arcs.cost, arcs.way, tree.price
    block, in_vain = max(int(arcs.priced**0.5) // 2, 16), 0
    stem = np.empty((4, len(price)), np.uint32)
    while work > 0:
        end, entering, best = min(first + block, arcs.priced), -1, -_ROUNDING * unit
        for e in range(np.uintp(first), np.uintp(end)):
            regret = way[e] * (cost[e] + price[tail[e]] - price[head[e]])
            if regret < best and regret < -_ROUNDING * (abs(price[tail[e]]) + abs(price[head[e]])):
                entering, best = signed(e), regret
        in_vain, work = 0 if entering >= 0 else in_vain + end - first, work - (end - first)
        first = end if end < arcs.priced else 0
        if in_vain >= arcs.priced:
            return NO_BETTER_ARC, first
        if entering >= 0:
            touched = _bring_in(arcs, tree, entering, stem)
            if not touched:
                return UNBOUNDED, first
            work -= _NODE_WORK * touched
    return UNFINISHED, first


@kernel
def _bring_in(arcs: Arcs, tree: Tree, entering: int, stem: Ints) -> int:
    """Send flow round the arc's cycle. Returns the nodes touched, or 0 if nothing limits it."""
    parent, size, flow, way = tree.parent, tree.size, arcs.flow, arcs.way[entering]
    giver, taker = arcs.tail[entering], arcs.head[entering]
    if way == FULL:
        giver, taker = taker, giver
    # The cycle runs down to the giver and up from the taker. Its first full arc leaves.
    down, up, touched = giver, taker, 1
    down_room, up_room, down_cut, up_cut = np.inf, np.inf, giver, taker
    while down != up:
        touched += 1
        if size[down] < size[up]:
            if tree.down[down] <= down_room:
                down_room, down_cut = tree.down[down], down
            down = parent[down]
        else:
            if tree.up[up] < up_room:
                up_room, up_cut = tree.up[up], up
            up = parent[up]
    apex, amount = up, min(down_room, arcs.room[entering], up_room)
    if amount == np.inf:
        return 0
    if amount > 0:
        flow[entering] += way * amount
        _send_down(tree, apex, giver, amount)
        _send_down(tree, apex, taker, -amount)
    if down_room == amount:
        cut, inside, outside = down_cut, giver, taker
    elif arcs.room[entering] == amount:
        arcs.way[entering], flow[entering] = -way, amount if way == EMPTY else 0.0
        return touched
    else:
        cut, inside, outside = up_cut, taker, giver
    leaving = tree.arc[cut]
    is_full = (arcs.head[leaving] == cut) == (down_room == amount)
    arcs.way[leaving], flow[leaving] = (FULL, arcs.room[leaving]) if is_full else (EMPTY, 0.0)
    arcs.way[entering] = 0
    _rehang(tree, entering, cut, inside, outside, apex, stem)
    tree.down[inside], tree.up[inside] = _spare(arcs, entering, inside)
    regret = arcs.cost[entering] + tree.price[arcs.tail[entering]] - tree.price[arcs.head[entering]]
    return touched + _shift(tree, inside, regret if arcs.head[entering] == inside else -regret)


@kernel
def _send_down(tree: Tree, apex: int, node: int, amount: float) -> None:
    while node != apex:
        tree.down[node] -= amount
        tree.up[node] += amount
        node = tree.parent[node]


@kernel
def _rehang(
    tree: Tree, entering: int, cut: int, inside: int, outside: int, apex: int, stem: Ints
) -> None:
    """Turn the subtree of `cut` so that `inside` is its top, and hang it below `outside`."""
    parent, arc, after, before, last, size, _, down, up = tree
    moved, old_end, node, length = size[cut], last[cut], inside, 0
    while True:
        stem[0, length], stem[1, length] = node, before[node]
        stem[2, length], stem[3, length] = last[node], after[last[node]]
        length += 1
        if node == cut:
            break
        node = parent[node]
    ahead, behind = before[cut], after[old_end]
    after[ahead], before[behind] = behind, ahead
    _tell_ancestors(tree, parent[cut], apex, -signed(moved), old_end, ahead)

    # Each node of the stem brings what it had before the one below it, then what it had after.
    end = last[inside]
    for k in range(1, length):
        node = stem[0, k]
        after[end], before[node], end = node, end, stem[1, k - 1]
        if stem[2, k] != stem[2, k - 1]:
            rest = stem[3, k - 1]
            after[end], before[rest], end = rest, end, stem[2, k]
    for k in range(length - 1, 0, -1):
        node, below = stem[0, k], stem[0, k - 1]
        down[node], up[node] = up[below], down[below]
        parent[node], arc[node], size[node], last[node] = (
            below,
            arc[below],
            moved - size[below],
            end,
        )
    parent[inside], arc[inside], size[inside], last[inside] = outside, entering, moved, end
    behind = after[outside]
    after[outside], before[inside], after[end], before[behind] = inside, outside, behind, end
    _tell_ancestors(tree, outside, apex, signed(moved), outside, end)


@kernel
def _tell_ancestors(tree: Tree, first: int, apex: int, gained: int, old: int, new: int) -> None:
    """The subtrees from `first` up have gained nodes, and some now end at `new` and not `old`."""
    node = first
    while node != apex:
        tree.size[node] += gained
        node = tree.parent[node]
    node = first
    # The root is its own parent.
    while tree.last[node] == old != new:
        tree.last[node], node = new, tree.parent[node]


@kernel
def _shift(tree: Tree, top: int, rise: float) -> int:
    """Raise a subtree's prices, or lower all the others if they are fewer. Returns how many."""
    node, count = top, signed(tree.size[top])
    if 2 * count > len(tree.price):
        node, count, rise = tree.after[tree.last[top]], len(tree.price) - count, -rise
    for _ in range(count):
        tree.price[node] += rise
        node = tree.after[node]
    return count
