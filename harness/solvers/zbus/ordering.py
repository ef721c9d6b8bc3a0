"""Choose the order in which nodes are eliminated."""

import numpy as np
from scipy.sparse import coo_array, csr_array, tril
from scipy.sparse.csgraph import depth_first_order, laplacian
from scipy.sparse.linalg import splu

from harness.model.arrays import Array


def elimination_order(matrix: csr_array, active: Array) -> tuple[Array, int]:
    """The order, and how many nodes at its head are passive and so can be left out of the iteration."""
    pattern = csr_array(abs(matrix) + abs(matrix).T)
    links = [set(row.tolist()) - {i} for i, row in enumerate(np.split(pattern.indices, pattern.indptr[1:-1]))]
    waiting = set(np.flatnonzero(~active).tolist())
    passive: list[int] = []
    while True:
        before = len(passive)
        for node in sorted(waiting, key=lambda n: (len(links[n]), n)):
            near = links[node]
            # Kron reduction joins a node's neighbours to each other: worth it unless that adds links.
            if len(near) <= 12 and sum(len(near - links[n]) - 1 for n in near) <= 2 * len(near) + 2:
                for n in near:
                    links[n] |= near
                    links[n] -= {n, node}
                passive.append(node)
                waiting.remove(node)
        if len(passive) == before:
            break
    rest = np.setdiff1d(np.arange(len(links)), passive)
    rows, columns = np.array([(a, b) for a in rest.tolist() for b in links[a]], int).reshape(-1, 2).T
    ends = np.searchsorted(rest, rows), np.searchsorted(rest, columns)
    graph = coo_array((np.ones(len(rows)), ends), shape=(len(rest), len(rest)))
    return np.concatenate([passive, rest[_minimum_degree(graph)]]).astype(int), len(passive)


def _minimum_degree(graph: coo_array) -> Array:
    """SuperLU's order, rearranged so that each elimination subtree is contiguous and stays in cache."""
    count = graph.shape[0]
    stand_in = laplacian(graph).tocsc()
    stand_in.setdiag(stand_in.diagonal() + 1e-3)
    lu = splu(stand_in, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    below, parent = tril(lu.L, -1).tocoo(), np.full(count, count)
    np.minimum.at(parent, below.col, below.row)
    tree = coo_array((np.ones(count), (parent, np.arange(count))), shape=(count + 1, count + 1)).tocsr()
    return np.argsort(lu.perm_c)[depth_first_order(tree, count, return_predecessors=False)[:0:-1]]
