"""Build the base admittance matrix, factor it once, and solve with the factors."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array, tril, triu
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from harness.model.arrays import Array
from harness.model.errors import UnsupportedFeeder
from harness.solvers.jit import inner
from harness.solvers.lanes import Lanes, if_at_most, load, spread, store
from harness.solvers.zbus.ordering import elimination_order
from harness.solvers.zbus.problem import Problem


class Factors(NamedTuple):
    """Y = L U by rows, without the diagonals. Row `len(inverse_pivot)` of a voltage array is ground."""

    l_start: Array
    l_column: Array
    l_value: Array
    u_start: Array
    u_column: Array
    u_value: Array
    inverse_pivot: Array
    passive: int  # leading rows that no current is injected into and no device reads


def load_stamps(problem: Problem) -> Array:
    """The part of each load that goes into the matrix; the iteration injects the rest.

    A load that draws power as |V|**n has the linear part (n / 2) y. Where the load is what ties a node
    down (a floating neutral, or an ungrounded system) the whole of y is needed. Where laws jump, the whole
    of y makes the iteration OpenDSS's own, which then picks the same one of several solutions.
    """
    wired = np.zeros(len(problem.node_bus), bool)
    for element in problem.elements:
        wired[element.nodes] = True
    stamps, jumps = np.zeros(len(problem.loads), complex), any(item.law.jumps for item in problem.loads)
    for k, item in enumerate(problem.loads):
        law = item.law
        floats = not (wired[item.a] and wired[item.b]) or problem.anchored[item.a] != problem.anchored[item.b]
        if floats or jumps:
            stamps[k] = law.low
        else:
            stamps[k] = law.z + (law.i + complex(law.p.real * law.p_exponent, law.p.imag * law.q_exponent)) / 2
    return stamps


def factorise(problem: Problem, stamps: Array) -> tuple[Factors, Array]:
    """The factors, and each node's row in them. Ground and dead nodes share the last row."""
    blocks = [(item.nodes, item.y) for item in (*problem.elements, *problem.sources)]
    unit = np.array([[1, -1], [-1, 1]])
    blocks += [(np.array([item.a, item.b]), y * unit) for item, y in zip(problem.loads, stamps, strict=True) if y]
    rows = np.concatenate([np.repeat(nodes, len(nodes)) for nodes, _ in blocks])
    columns = np.concatenate([np.tile(nodes, len(nodes)) for nodes, _ in blocks])
    values, count = np.concatenate([y.ravel() for _, y in blocks]), len(problem.node_bus)
    keep = (rows > 0) & (columns > 0) & (values != 0)
    matrix = coo_array((values[keep], (rows[keep], columns[keep])), shape=(count, count)).tocsr()

    island = connected_components(abs(matrix), directed=False)[1]
    fed = [island[node] for source in problem.sources if source.y.any() for node in source.nodes if node]
    live = np.flatnonzero(np.isin(island, fed))
    order, passive = elimination_order(matrix[live][:, live], _active(problem)[live])
    live = live[order]
    try:
        lu = splu(matrix[live][:, live].tocsc(), "NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise UnsupportedFeeder(f"its admittance matrix cannot be factored ({error})") from None
    if (lu.perm_r != np.arange(len(live))).any() or (lu.perm_c != lu.perm_r).any():
        raise UnsupportedFeeder("its admittance matrix has a zero pivot")
    row_of = np.full(count, len(live))
    row_of[live] = lu.perm_c
    lower, upper = tril(lu.L, -1).tocoo(), csr_array(triu(lu.U, 1))
    lower.data[lower.col < passive] = 0
    lower = csr_array(lower)
    lower.eliminate_zeros()
    parts = [(m.indptr.astype(np.uint32), m.indices.astype(np.uint32), m.data) for m in (lower, upper)]
    return Factors(*parts[0], *parts[1], 1 / lu.U.diagonal(), passive), row_of


def _active(problem: Problem) -> Array:
    """[node] whether the iteration injects into it or reads it."""
    watched = [site.branch for site in problem.regulators] + [c.element for c in problem.tap_controls]
    watched += [k for c in problem.bank_controls for k in (c.element, c.monitored) if k >= 0]
    watched += [k for k, element in enumerate(problem.elements) if element.shunt]
    groups: list[Any] = [problem.elements[k].nodes for k in watched] + [source.nodes for source in problem.sources]
    groups += [(item.a, item.b) for item in problem.loads] + [bank.pairs for bank in problem.banks]
    groups += [c.sensed for c in problem.tap_controls] + [c.sensed for c in problem.bank_controls]
    active = np.zeros(len(problem.node_bus), bool)
    active[np.concatenate([np.ravel(group) for group in groups])] = True
    return active


@inner
def _less_row(re: Lanes, im: Lanes, start: int, end: int, column: Array, value: Array, x: Array) -> tuple[Lanes, Lanes]:
    for k in range(start, end):
        y, a, b = value[k], load(x, column[k], 0), load(x, column[k], 1)
        re, im = re - y.real * a + y.imag * b, im - y.real * b - y.imag * a
    return re, im


@inner
def substitute(f: Factors, current: Array, volts: Array, frozen: Lanes, needed: bool) -> None:
    """Solve Y volts = current for the active rows, in the lanes where `frozen` is 0. Zeroes `current`."""
    count, zero = len(f.inverse_pivot), spread(0.0)
    if not needed:
        for i in range(f.passive, count):
            store(current, i, 0, zero)
            store(current, i, 1, zero)
        return
    for i in range(f.passive, count):
        re, im = load(current, i, 0), load(current, i, 1)
        re, im = _less_row(re, im, f.l_start[i], f.l_start[i + 1], f.l_column, f.l_value, current)
        store(current, i, 0, re)
        store(current, i, 1, im)
    for i in range(count - 1, f.passive - 1, -1):
        re, im, y = load(current, i, 0), load(current, i, 1), f.inverse_pivot[i]
        store(current, i, 0, zero)
        store(current, i, 1, zero)
        re, im = _less_row(re, im, f.u_start[i], f.u_start[i + 1], f.u_column, f.u_value, volts)
        store(volts, i, 0, if_at_most(frozen, 0.0, y.real * re - y.imag * im, load(volts, i, 0)))
        store(volts, i, 1, if_at_most(frozen, 0.0, y.real * im + y.imag * re, load(volts, i, 1)))


@inner
def recover_passive(f: Factors, volts: Array) -> None:
    for i in range(f.passive - 1, -1, -1):
        re, im = _less_row(spread(0.0), spread(0.0), f.u_start[i], f.u_start[i + 1], f.u_column, f.u_value, volts)
        y = f.inverse_pivot[i]
        store(volts, i, 0, y.real * re - y.imag * im)
        store(volts, i, 1, y.real * im + y.imag * re)
