"""Build the base admittance matrix, factor it once, and solve with the factors.

Entries are real 2 x 2 blocks, not complex numbers: they cost the same to multiply by, and can also hold a
constant-power load's response to conj(V).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import bsr_array, coo_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from harness.model.arrays import Array
from harness.model.errors import UnsupportedFeeder
from harness.model.feeder.circuit import Element, Source
from harness.model.feeder.loads import Load
from harness.solvers.jit import inner
from harness.solvers.lanes import Lanes, if_at_most, load, spread, store
from harness.solvers.zbus.ordering import elimination_order
from harness.solvers.zbus.problem import Problem
from harness.solvers.zbus.stamps import as_blocks

BLOCK = np.dtype([(name, "f8") for name in ("rr", "ri", "ir", "ii")])
# Passive admittances lie between 0 and -90 degrees. Turned by 45 they all have a real part, so none needs a pivot.
_TURN = np.exp(0.25j * np.pi)


class Factors(NamedTuple):
    """Y = L D U by rows, where L and U have identities on their diagonals, which are left out.

    In each row, the entry that has to wait for the row just solved comes last. Row `len(inverse_pivot)` of a voltage
    array is ground.
    """

    l_row: Array  # those that have entries
    l_start: Array  # alongside
    l_column: Array
    l_value: Array
    u_start: Array
    u_column: Array
    u_value: Array
    inverse_pivot: Array
    passive: int  # leading rows that no current is injected into and no device reads
    standing: Array  # [row] inv(L D) times currents that never change; empty if there are none


@dataclass(frozen=True)
class Numbering:
    row: Array  # [node]; ground and dead nodes share the last row
    live: int
    passive: int
    network: tuple[Array, Array, Array]  # the matrix without loads: nodes, nodes, siemens


def _load_entries(problem: Problem) -> tuple[Array, Array, Array]:
    """The four entries that a load between two nodes has: rows, columns and signs."""
    a, b = problem.load_ends
    return np.concatenate([a, b, a, b]), np.concatenate([a, b, b, a]), np.repeat([1, 1, -1, -1], len(a))


def element_entries(items: Sequence[Element | Source]) -> tuple[Array, Array, Array]:
    """The rows, columns and siemens of these primitive matrices, one after another and each by rows."""
    sizes, nodes = np.array([len(item.nodes) for item in items]), np.concatenate([item.nodes for item in items])
    owner = np.repeat(np.arange(len(items)), sizes**2)
    row, column = np.divmod(np.arange(len(owner)) - (np.cumsum(sizes**2) - sizes**2)[owner], sizes[owner])
    first = (np.cumsum(sizes) - sizes)[owner]
    return nodes[first + row], nodes[first + column], np.concatenate([item.y.ravel() for item in items])


def number_nodes(problem: Problem, injected: Sequence[Load]) -> Numbering:
    """`injected` are the loads that the iteration works out. The problem's own are in the matrix in any case."""
    network, count = element_entries(problem.stamped), len(problem.node_bus)
    rows, columns, values = map(np.concatenate, zip(network, _load_entries(problem), strict=True))
    keep = (rows > 0) & (columns > 0) & (values != 0)
    pattern = coo_array((np.ones(keep.sum()), (rows[keep], columns[keep])), shape=(count, count)).tocsr()
    island = connected_components(pattern, directed=False)[1]
    fed = [island[node] for source in problem.sources if source.y.any() for node in source.nodes if node]
    live = np.flatnonzero(np.isin(island, fed))
    order, passive = elimination_order(pattern[live][:, live], active_nodes(problem, injected)[live])
    row = np.full(count, len(live))
    row[live[order]] = np.arange(len(live))
    return Numbering(row, len(live), passive, network)


def factorise(problem: Problem, numbering: Numbering, stamps: Array, constant_amps: Array | None = None) -> Factors:
    """Y = L D U in 2 x 2 blocks.

    SuperLU factors the turned matrix entry by entry: R Y = L0 U0, where R is the turn. With B the diagonal blocks
    of L0, and C = R' B,

        L = R' L0 inv(C)        D U = C U0

    `constant_amps` are injected, by row, in every solution.
    """
    count = numbering.live
    try:
        lu = splu(
            _turned_matrix(problem, numbering, stamps),
            "NATURAL",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
    except RuntimeError as error:
        raise UnsupportedFeeder(f"its admittance matrix cannot be factored ({error})") from None
    if (lu.perm_r != np.arange(2 * count)).any() or (lu.perm_c != lu.perm_r).any():
        raise UnsupportedFeeder("its admittance matrix has a zero pivot")

    l_row, l_column, l0 = _blocks(lu.L)
    u_row, u_column, u0 = _blocks(lu.U)
    turn_back = as_blocks(np.array([_TURN]), np.zeros(1))[0].T
    c = turn_back @ l0[l_row == l_column]
    lower = turn_back @ l0 @ np.linalg.inv(c)[l_column]
    upper = c[u_row] @ u0
    inverse_pivot = np.linalg.inv(upper[u_row == u_column])
    upper = inverse_pivot[u_row] @ upper

    standing = np.zeros(0 if constant_amps is None else count, complex)
    if constant_amps is not None:  # inv(L D) I = U inv(Y) I
        volts = lu.solve((constant_amps[:count] * _TURN).view(float)).reshape(-1, 2, 1)
        np.add.at(standing, u_row, (upper @ volts[u_column]).ravel().view(complex))

    below = np.flatnonzero((l_column < l_row) & (l_column >= numbering.passive))  # no current enters a passive row
    below = below[np.lexsort((l_column[below], l_row[below]))]
    above = np.flatnonzero(u_column > u_row)
    above = above[np.lexsort((-u_column[above], u_row[above]))]
    with_entries = np.unique(l_row[below])
    return Factors(
        with_entries.astype(np.uint32),
        *_by_rows(with_entries, l_row[below], l_column[below], lower[below]),
        *_by_rows(np.arange(count), u_row[above], u_column[above], upper[above]),
        inverse_pivot=records(inverse_pivot),
        passive=numbering.passive,
        standing=standing,
    )


def complex_matrix(problem: Problem, numbering: Numbering, load_siemens: Array) -> Any:
    """Y by rows, with each load as a plain admittance."""
    rows, columns, a, _ = _entries(problem, numbering, np.column_stack([load_siemens, np.zeros_like(load_siemens)]))
    return coo_array((a, (rows, columns)), shape=(numbering.live, numbering.live)).tocsc()


def _entries(problem: Problem, numbering: Numbering, stamps: Array) -> tuple[Array, Array, Array, Array]:
    """The rows and columns of Y's entries, each of which draws the current a V + b conj(V); then a and b."""
    network_i, network_j, network_y = numbering.network
    load_i, load_j, load_sign = _load_entries(problem)
    load_a, load_b = np.tile(stamps, (4, 1)).T * load_sign
    rows = numbering.row[np.concatenate([network_i, load_i])]
    columns = numbering.row[np.concatenate([network_j, load_j])]
    a = np.concatenate([network_y, load_a])
    b = np.concatenate([np.zeros_like(network_y), load_b])
    keep = (rows < numbering.live) & (columns < numbering.live) & ((a != 0) | (b != 0))  # the last row is ground
    return rows[keep], columns[keep], a[keep], b[keep]


def _turned_matrix(problem: Problem, numbering: Numbering, stamps: Array) -> Any:
    """R Y as a real matrix, with a block for each entry."""
    rows, columns, a, b = _entries(problem, numbering, stamps)
    row_in_block, column_in_block = np.indices((2, 2))
    real_rows = 2 * rows[:, None, None] + row_in_block
    real_columns = 2 * columns[:, None, None] + column_in_block
    entries, size = as_blocks(a * _TURN, b * _TURN), 2 * numbering.live
    return coo_array((entries.ravel(), (real_rows.ravel(), real_columns.ravel())), shape=(size, size)).tocsc()


def _blocks(matrix: Any) -> tuple[Array, Array, Array]:
    blocks = bsr_array(matrix.tocsr(), blocksize=(2, 2))
    return np.repeat(np.arange(len(blocks.indptr) - 1), np.diff(blocks.indptr)), blocks.indices, blocks.data


def _by_rows(listed: Array, rows: Array, columns: Array, blocks: Array) -> tuple[Array, Array, Array]:
    starts = np.append(np.searchsorted(rows, listed), len(rows))
    return starts.astype(np.uint32), columns.astype(np.uint32), records(blocks)


def records(blocks: Array) -> Array:
    return np.ascontiguousarray(blocks).reshape(-1, 4).view(BLOCK).ravel()


def active_nodes(problem: Problem, injected: Sequence[Load]) -> Array:
    """[node] whether the iteration injects into it or reads it."""
    watched = [site.branch for site in problem.regulators] + [c.element for c in problem.tap_controls]
    watched += [k for c in problem.bank_controls for k in (c.element, c.monitored) if k >= 0]
    watched += [site.branch for site in problem.windings]
    watched += [branch for site in problem.series if not site.standing for branch in site.branches]
    watched += [bank.feeding[0] for bank in (*problem.banks, *problem.own_banks) if bank.feeding]
    watched += [k for k, element in enumerate(problem.elements) if element.shunt]
    groups: list[Any] = [problem.elements[k].nodes for k in watched] + [source.nodes for source in problem.sources]
    groups += [(item.a, item.b) for item in injected] + [bank.pairs for bank in problem.banks]
    groups += [nodes for jumper in problem.jumpers for nodes in (jumper.inner, jumper.outer)]
    groups += [c.sensed for c in problem.tap_controls] + [c.sensed for c in problem.bank_controls]
    groups += [(a, b) for der in problem.ders for a, b, _ in der.sensed]
    active = np.zeros(len(problem.node_bus), bool)
    active[np.concatenate([np.ravel(group) for group in groups])] = True
    return active


@inner
def _less_row(re: Lanes, im: Lanes, start: Any, end: Any, column: Array, value: Array, x: Array) -> tuple[Lanes, Lanes]:
    for k in range(start, end):
        y, a, b = value[k], load(x, column[k], 0), load(x, column[k], 1)
        re, im = re - y.rr * a - y.ri * b, im - y.ir * a - y.ii * b
    return re, im


@inner
def substitute(f: Factors, current: Array, volts: Array, idle: Lanes, needed: bool) -> None:
    """Solve Y volts = current for the active rows, in the lanes where `idle` is 0. Zeroes `current`."""
    count, zero = len(f.inverse_pivot), spread(0.0)
    if not needed:
        for k in range(f.passive, count):
            store(current, k, 0, zero)
            store(current, k, 1, zero)
        return
    for k in range(len(f.l_row)):
        row = f.l_row[k]
        re, im = load(current, row, 0), load(current, row, 1)
        re, im = _less_row(re, im, f.l_start[k], f.l_start[k + 1], f.l_column, f.l_value, current)
        store(current, row, 0, re)
        store(current, row, 1, im)
    for signed in range(count - 1, f.passive - 1, -1):
        i = np.uint32(signed)  # which spares each use the test for a negative index
        a, b, y = load(current, i, 0), load(current, i, 1), f.inverse_pivot[i]
        re, im = y.rr * a + y.ri * b, y.ir * a + y.ii * b
        store(current, i, 0, zero)
        store(current, i, 1, zero)
        if len(f.standing):
            re, im = re + f.standing[i].real, im + f.standing[i].imag
        re, im = _less_row(re, im, f.u_start[i], f.u_start[i + 1], f.u_column, f.u_value, volts)
        store(volts, i, 0, if_at_most(idle, 0.0, re, load(volts, i, 0)))
        store(volts, i, 1, if_at_most(idle, 0.0, im, load(volts, i, 1)))


@inner
def recover_passive(f: Factors, volts: Array) -> None:
    for signed in range(f.passive - 1, -1, -1):
        i = np.uint32(signed)
        given = f.standing[i] if len(f.standing) else 0j
        re, im = _less_row(
            spread(given.real), spread(given.imag), f.u_start[i], f.u_start[i + 1], f.u_column, f.u_value, volts
        )
        store(volts, i, 0, re)
        store(volts, i, 1, im)
