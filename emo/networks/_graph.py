"""The flowsheet as a graph, with the environment as one more node.

    ends       (n, 2)  the nodes that each stream joins
    measured   (n,)    a layout; or a stack of them

The balances fix an unmeasured flow unless it lies on a cycle of unmeasured streams. So a layout is
observable when its unmeasured streams form a forest, which is the paper's full column rank of B.
With the fewest sensors they form a spanning tree. Its entry r_ij of R = −B⁻¹A is then not 0 just
when stream i lies on the tree's path between the ends of the measured stream j.
"""

import numpy as np

from emo._compile import compiled
from emo._types import Ints, Mask


@compiled
def _find(leader: Ints, node: int) -> int:
    while leader[node] != node:
        leader[node] = leader[leader[node]]
        node = leader[node]
    return node


@compiled
def grow_forest(ends: Ints, nodes: int, order: Ints, size: int, forest: Ints) -> int:
    """Take streams in this order into `forest`, skipping those that close a cycle, up to `size`.

    This is the matroid greedy algorithm. Returns how many were taken.
    """
    leader, count = np.arange(nodes), 0
    for stream in order:
        if count == size:
            break
        a, b = _find(leader, ends[stream, 0]), _find(leader, ends[stream, 1])
        if a != b:
            leader[a], forest[count] = b, stream
            count += 1
    return count


@compiled
def layouts_from(ends: Ints, nodes: int, orders: Ints, size: int) -> Mask:
    """For each row of orders, the layout that leaves the greedy forest of `size` unmeasured."""
    measured, forest = np.ones(orders.shape, dtype=np.bool_), np.empty(size, dtype=np.int64)
    for i in range(len(orders)):
        for k in range(grow_forest(ends, nodes, orders[i], size, forest)):
            measured[i, forest[k]] = False
    return measured


@compiled
def components(ends: Ints, nodes: int, joined: Mask) -> Ints:
    """For each node, a node that stands for all those that the `joined` streams connect it to."""
    leader = np.arange(nodes)
    for stream in range(len(ends)):
        if joined[stream]:
            leader[_find(leader, ends[stream, 0])] = _find(leader, ends[stream, 1])
    for node in range(nodes):
        leader[node] = _find(leader, node)
    return leader


def contracted(ends: Ints, nodes: int, joined: Mask) -> tuple[Ints, int]:
    """The streams' ends and the number of nodes, once the joined streams merge their ends."""
    kinds, label = np.unique(components(ends, nodes, joined), return_inverse=True)
    return label[ends], len(kinds)


@compiled
def rooted(ends: Ints, nodes: int, measured: Mask) -> Ints:
    """The unmeasured forest as rows: each node's parent, the stream to it, and its depth."""
    # Peel leaves. A leaf's one stream is the exclusive or of all the streams that it still has.
    degree, link = np.zeros(nodes, dtype=np.int64), np.zeros(nodes, dtype=np.int64)
    for stream in range(len(ends)):
        if not measured[stream]:
            for node in ends[stream]:
                degree[node] += 1
                link[node] ^= stream
    tree, peeled, count = np.full((3, nodes), -1), np.empty(nodes, dtype=np.int64), 0
    for start in range(nodes):
        leaf = start
        while degree[leaf] == 1:
            stream = link[leaf]
            parent = ends[stream, 0] + ends[stream, 1] - leaf
            tree[0, leaf], tree[1, leaf], peeled[count] = parent, stream, leaf
            degree[leaf], count = 0, count + 1
            degree[parent] -= 1
            link[parent] ^= stream
            leaf = parent
    tree[2] = 0
    for node in peeled[:count][::-1]:
        tree[2, node] = tree[2, tree[0, node]] + 1
    return tree


@compiled
def path(tree: Ints, a: int, b: int, streams: Ints) -> int:
    """Fill `streams` with the forest's path from a to b. Returns its length, or −1 for none."""
    length = 0
    while a != b:
        if tree[2, a] < tree[2, b]:
            a, b = b, a
        if tree[0, a] < 0:
            return -1
        streams[length], a = tree[1, a], tree[0, a]
        length += 1
    return length


@compiled
def exchanges(ends: Ints, nodes: int, measured: Mask) -> Mask:
    """[j, i]: whether the sensor on stream j can move to stream i with all flows still known."""
    n, tree = len(ends), rooted(ends, nodes, measured)
    allowed, streams = np.zeros((n, n), dtype=np.bool_), np.empty(nodes, dtype=np.int64)
    for j in range(n):
        if measured[j]:
            length = path(tree, ends[j, 0], ends[j, 1], streams)
            for k in range(length):
                allowed[j, streams[k]] = True
            if length < 0:  # a redundant sensor can go anywhere
                for i in range(n):
                    allowed[j, i] = not measured[i]
    return allowed


@compiled
def next_layouts(ends: Ints, nodes: int, forest: Ints, layouts: Mask) -> int:
    """Fill `layouts` with those after `forest` in lexicographic order. Returns how many."""
    n, size = len(ends), len(forest)
    order, grown = np.empty(n, dtype=np.int64), np.empty(size, dtype=np.int64)
    for count in range(len(layouts)):
        # Keep the longest start of the forest that can be completed from later streams.
        for kept in range(size - 1, -2, -1):
            if kept < 0:
                return count
            later = n - forest[kept] - 1
            for k in range(kept + later):
                order[k] = forest[k] if k < kept else n - later + k - kept
            if grow_forest(ends, nodes, order[: kept + later], size, grown) == size:
                break
        layouts[count] = True
        for k in range(size):
            forest[k] = grown[k]
            layouts[count, grown[k]] = False
    return len(layouts)
