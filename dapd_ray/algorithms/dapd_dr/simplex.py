"""The network simplex method's spanning tree and pivots, compiled.

Flows run from 0 to `room`. The last node is the root, at price zero. Every node can be sent more
from the root along the tree, which keeps degenerate pivots from cycling.
"""

from typing import NamedTuple

import numpy as np

from dapd_ray.support.numerics.arrays import Array, Floats, Ints, copy_into, kernel, signed

# An arc outside the tree can rise from empty or fall from full. Any other has a `way` of 0.
EMPTY = 1
FULL = -1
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
    parent = np.full(root + 1, root, np.uint32)
    size = np.ones(root + 1, np.uint32)
    hung = np.zeros(root + 1, np.uint32)
    for node in order:
        if arc[node] >= 0 and _carries(arcs, arc[node], node, need):
            hung[node] = e = arc[node]
            arcs.way[e] = 0
            parent[node] = arcs.tail[e] + arcs.head[e] - node
        else:
            hung[node] = e = arcs.priced + node
            arcs.tail[e], arcs.head[e] = (root, node) if need[node] >= 0 else (node, root)
            arcs.flow[e] = abs(need[node])
        size[parent[node]] += size[node]
    place = np.zeros(root + 1, np.int64)
    free = np.ones(root + 1, np.int64)
    at = np.full(root + 1, root, np.uint32)
    for node in order[::-1]:
        place[node] = free[parent[node]]
        free[parent[node]] += size[node]
        free[node] = place[node] + 1
        at[place[node]] = node
    after = np.empty_like(at)
    before = np.empty_like(at)
    last = np.empty_like(at)
    for k, node in enumerate(at):
        after[node] = at[0 if k == root else k + 1]
        before[node] = at[k - 1]
        last[node] = at[k + size[node] - 1]
    price = np.zeros(root + 1)
    down = np.zeros(root + 1)
    up = np.zeros(root + 1)
    for node in order:
        down[node], up[node] = _spare(arcs, hung[node], node)
    return Tree(parent, hung, after, before, last, size, price, down, up)


@kernel
def _spare(arcs: Arcs, e: int, node: int) -> tuple[float, float]:
    """What more the arc can bring to this end of it, and take from it."""
    along = arcs.room[e] - arcs.flow[e]
    against = arcs.flow[e]
    return (along, against) if arcs.head[e] == node else (against, along)


@kernel
def _carries(arcs: Arcs, e: int, node: int, need: Floats) -> bool:
    """Pass on what the arc can of the node's need. Says whether that is all, with more to spare."""
    down = arcs.head[e] == node
    wanted = arcs.flow[e] + (need[node] if down else -need[node])
    flow = min(max(wanted, 0.0), arcs.room[e])
    need[arcs.head[e]] -= flow - arcs.flow[e]
    need[arcs.tail[e]] += flow - arcs.flow[e]
    arcs.flow[e] = flow
    arcs.way[e] = FULL if flow > 0 else EMPTY
    return flow == wanted and (flow < arcs.room[e] if down else flow > 0)


@kernel
def read_off(arcs: Arcs, tree: Tree) -> None:
    """Set the tree arcs' flows, and the prices afresh, without the rounding of earlier pivots."""
    root = len(tree.price) - 1
    node = tree.after[root]
    tree.price[root] = 0.0
    while node != root:
        e = tree.arc[node]
        above = tree.price[tree.parent[node]]
        if arcs.head[e] == node:
            tree.price[node] = above + arcs.cost[e]
            arcs.flow[e] = tree.up[node]
        else:
            tree.price[node] = above - arcs.cost[e]
            arcs.flow[e] = tree.down[node]
        node = tree.after[node]


@kernel
def renumber(arcs: Arcs, tree: Tree, names: Ints) -> None:
    """In the thread's order, so that a subtree's prices lie side by side in memory."""
    root = len(names) - 1
    old = np.empty(root + 1, np.uint32)
    new = np.empty(root + 1, np.uint32)
    node = tree.after[root]
    for k in range(root + 1):
        old[k] = node
        new[node] = k
        node = tree.after[node]
    for links in (tree.parent, tree.after, tree.before, tree.last):
        copy_into(links, new[links[old]])
    for values in (tree.arc, tree.size, names):
        copy_into(values, values[old])
    for amounts in (tree.price, tree.down, tree.up):
        copy_into(amounts, amounts[old])
    for ends in (arcs.tail, arcs.head):
        for e in range(len(ends)):
            ends[e] = new[ends[e]]


@kernel
def pivot(arcs: Arcs, tree: Tree, first: int, unit: float, work: int) -> tuple[int, int]:
    """Bring in the best arc of one block after another, from `first`, until `work` is spent.

    `unit` is that of prices. Returns how that ended, and the arc to go on from.
    """
    tail = arcs.tail
    head = arcs.head
    cost = arcs.cost
    way = arcs.way
    price = tree.price
    block = max(int(arcs.priced**0.5) // 2, 16)
    in_vain = 0
    stem = np.empty((4, len(price)), np.uint32)
    while work > 0:
        end = min(first + block, arcs.priced)
        entering = -1
        best = -_ROUNDING * unit
        for e in range(np.uintp(first), np.uintp(end)):
            regret = way[e] * (cost[e] + price[tail[e]] - price[head[e]])
            if regret < best and regret < -_ROUNDING * (abs(price[tail[e]]) + abs(price[head[e]])):
                entering = signed(e)
                best = regret
        in_vain = 0 if entering >= 0 else in_vain + end - first
        work = work - (end - first)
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
    parent = tree.parent
    size = tree.size
    flow = arcs.flow
    way = arcs.way[entering]
    giver = arcs.tail[entering]
    taker = arcs.head[entering]
    if way == FULL:
        giver, taker = taker, giver
    # The cycle runs down to the giver and up from the taker. Its first full arc leaves.
    down = giver
    up = taker
    touched = 1
    down_room = np.inf
    up_room = np.inf
    down_cut = giver
    up_cut = taker
    while down != up:
        touched += 1
        if size[down] < size[up]:
            if tree.down[down] <= down_room:
                down_room = tree.down[down]
                down_cut = down
            down = parent[down]
        else:
            if tree.up[up] < up_room:
                up_room = tree.up[up]
                up_cut = up
            up = parent[up]
    apex = up
    amount = min(down_room, arcs.room[entering], up_room)
    if amount == np.inf:
        return 0
    if amount > 0:
        flow[entering] += way * amount
        _send_down(tree, apex, giver, amount)
        _send_down(tree, apex, taker, -amount)
    if down_room == amount:
        cut = down_cut
        inside = giver
        outside = taker
    elif arcs.room[entering] == amount:
        arcs.way[entering] = -way
        flow[entering] = amount if way == EMPTY else 0.0
        return touched
    else:
        cut = up_cut
        inside = taker
        outside = giver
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
    moved = size[cut]
    old_end = last[cut]
    node = inside
    length = 0
    while True:
        stem[0, length] = node
        stem[1, length] = before[node]
        stem[2, length] = last[node]
        stem[3, length] = after[last[node]]
        length += 1
        if node == cut:
            break
        node = parent[node]
    ahead = before[cut]
    behind = after[old_end]
    after[ahead] = behind
    before[behind] = ahead
    _tell_ancestors(tree, parent[cut], apex, -signed(moved), old_end, ahead)

    # Each node of the stem brings what it had before the one below it, then what it had after.
    end = last[inside]
    for k in range(1, length):
        node = stem[0, k]
        after[end] = node
        before[node] = end
        end = stem[1, k - 1]
        if stem[2, k] != stem[2, k - 1]:
            rest = stem[3, k - 1]
            after[end] = rest
            before[rest] = end
            end = stem[2, k]
    for k in range(length - 1, 0, -1):
        node = stem[0, k]
        below = stem[0, k - 1]
        down[node], up[node] = up[below], down[below]
        parent[node] = below
        arc[node] = arc[below]
        size[node] = moved - size[below]
        last[node] = end
    parent[inside] = outside
    arc[inside] = entering
    size[inside] = moved
    last[inside] = end
    behind = after[outside]
    after[outside] = inside
    before[inside] = outside
    after[end] = behind
    before[behind] = end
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
        tree.last[node] = new
        node = tree.parent[node]


@kernel
def _shift(tree: Tree, top: int, rise: float) -> int:
    """Raise a subtree's prices, or lower all the others if they are fewer. Returns how many."""
    node = top
    count = signed(tree.size[top])
    if 2 * count > len(tree.price):
        node = tree.after[tree.last[top]]
        count = len(tree.price) - count
        rise = -rise
    for _ in range(count):
        tree.price[node] += rise
        node = tree.after[node]
    return count
