"""The problem as flat arrays of records, which is what compiled code can read."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import UnsupportedFeeder
from harness.model.feeder.circuit import AVERAGE, BankControl, Reversal, TapControl
from harness.model.feeder.loads import ADMITTANCES
from harness.model.feeder.network import Network
from harness.model.feeder.tree import Tree
from harness.model.plans.edits import PT_VOLTS, Edits, RatioSite
from harness.solvers.lanes import WIDTH, rows
from harness.solvers.laws import with_polynomials
from harness.solvers.zbus.anderson import RING
from harness.solvers.zbus.der_tables import DerTables, der_tables
from harness.solvers.zbus.factors import Factors, Numbering, factorise, records
from harness.solvers.zbus.move_sites import phase_site_table
from harness.solvers.zbus.problem import Bank, Problem
from harness.solvers.zbus.records import (
    BANK,
    BANK_CONTROL,
    BANK_MODES,
    BANK_STATE,
    COGENERATION,
    ELEMENT,
    FORWARD,
    LOAD,
    MAX_CONDUCTORS,
    MAX_MOVED,
    MOVE,
    NEUTRAL,
    POINT,
    PROGRESS,
    RATIO,
    REPLACED,
    REVERSE,
    SITE,
    TAP_CONTROL,
    THREE_PHASES,
    WINDING,
    fill,
)
from harness.solvers.zbus.series_tables import SeriesTables, series_tables
from harness.solvers.zbus.stamps import as_blocks


class Tables(NamedTuple):
    factors: Factors
    elements: Array
    nodes: Array  # of the elements, then the sources
    y: Array  # their primitive matrices, then the step matrices of controlled banks
    sources: Array  # ELEMENT records
    norton: Array  # alongside `nodes`
    amp_weights: Array  # likewise: what each of an element's first `rated` conductors counts for in its loading
    lossy_shunts: Array  # elements
    loads: Array
    laws: Array
    stamps: Array  # [load]
    leaders: Array  # [group] a load
    ders: DerTables
    series: SeriesTables
    phase_sites: Array
    three_phases: Array
    points: Array
    point_scale: Array
    sites: Array
    windings: Array
    banks: Array
    # A local control, less its settings, for each site of a new shunt and for each existing bank that may be set.
    shunt_sensors: Array
    bank_sensors: Array
    set_tap_controls: Array  # which of the controls below each of `EditSites.tap_controls` is
    set_bank_controls: Array  # and each of `EditSites.banks`
    tap_controls: Array
    bank_controls: Array
    copies: int


class Work(NamedTuple):
    """One thread's scratch space."""

    volts: Array
    current: Array
    load_volts: Array  # across each load, as last used
    load_history: Array  # of each group's leader
    changes: Array
    residuals: Array
    correction: Array  # [group]
    gram: Array
    weights: Array
    load_step: Array  # [lane] the largest squared change of a load's voltage in the last iteration, in pu
    idle: Array  # [lane] 1 where the lane has no plan, or has finished it
    curtailed_kw: Array  # [lane]
    var_controls: Array  # [DER, 0, lane] the one that it has
    der_history: Array  # of each DER's output
    since_move: Array  # [lane] a copy from `progress`, as one vector
    # What each lane is solved at. The caller sets these.
    multipliers: Array  # [driver, kW or kvar, lane]; the iteration keeps each DER's output after the drivers' own
    source_scale: Array  # [lane]
    hour: Array  # [lane] on the clock
    carry_on: Array  # [lane] 1 to start from the voltages, taps and banks that the lane has now
    tap_controls: Array  # [lane, control] with the plan's settings
    bank_controls: Array  # [lane, existing control or new shunt]
    ratios: Array  # [lane, existing regulator, ratio edit or winding edit]
    outwards: Array  # [lane, place] those ratios, from the source outwards
    replaced: Array  # [lane, element that its plan replaces]
    replaced_scratch: Array
    moves: Array  # [lane, move of its plan]
    bank_states: Array  # like `bank_controls`
    bank_volts: Array  # [lane, new capacitor, unit]
    # The last few iterates of each device, for Anderson acceleration; the last axis is the ring.
    ratio_current_history: Array  # [lane, ratio, conductor]
    ratio_voltage_history: Array
    switched_bank_history: Array  # [lane, control, conductor]
    replaced_history: Array  # [lane, replaced element, conductor]
    move_current_history: Array  # [lane, move, conductor]
    move_voltage_history: Array
    new_bank_history: Array  # [lane, new capacitor, unit]
    progress: Array  # [lane]
    visited: Array  # [lane, round] digests of the controls' state


def make_work(tables: Tables, edits: Edits, drivers: int, rounds: int, depth: int) -> Work:
    nodes, loads, groups = len(tables.factors.inverse_pivot) + 1, len(tables.loads), len(tables.leaders)
    ratios = len(tables.tap_controls) + edits.ratio_site.shape[1] + edits.winding_site.shape[1]
    switched, capacitors = len(tables.bank_controls), edits.shunt_site.shape[1]
    ders, moves = len(tables.ders.units), edits.phase_site.shape[1]
    replaced = int(np.sort(tables.series.sites["branches"])[::-1][: edits.series_site.shape[1]].sum())
    return Work(
        volts=rows(nodes),
        current=rows(nodes),
        load_volts=rows(loads),
        load_history=rows(groups * RING),
        changes=rows(groups * RING),
        residuals=rows(groups),
        correction=rows(groups),
        gram=rows(RING * RING),
        weights=rows(depth + 1),
        load_step=np.zeros(WIDTH),
        idle=np.zeros(WIDTH),
        since_move=np.zeros(WIDTH),
        ratios=np.zeros((WIDTH, ratios), RATIO),
        outwards=np.zeros((WIDTH, ratios), np.int64),
        replaced=np.zeros((WIDTH, replaced), REPLACED),
        replaced_scratch=np.zeros(2 * MAX_CONDUCTORS, complex),
        replaced_history=np.zeros((WIDTH, replaced, MAX_CONDUCTORS, RING), complex),
        moves=np.zeros((WIDTH, moves), MOVE),
        move_current_history=np.zeros((WIDTH, moves, MAX_MOVED, RING), complex),
        move_voltage_history=np.zeros((WIDTH, moves, MAX_MOVED, RING), complex),
        bank_states=np.zeros((WIDTH, switched + capacitors), BANK_STATE),
        multipliers=rows(drivers),
        curtailed_kw=np.zeros(WIDTH),
        var_controls=rows(ders),
        der_history=rows(ders * RING),
        source_scale=np.ones(WIDTH),
        hour=np.zeros(WIDTH),
        carry_on=np.zeros(WIDTH),
        tap_controls=np.zeros((WIDTH, len(tables.tap_controls)), TAP_CONTROL),
        bank_controls=np.zeros((WIDTH, switched + capacitors), BANK_CONTROL),
        bank_volts=np.zeros((WIDTH, capacitors, 3), complex),
        ratio_current_history=np.zeros((WIDTH, ratios, MAX_CONDUCTORS // 2, RING), complex),
        ratio_voltage_history=np.zeros((WIDTH, ratios, MAX_CONDUCTORS // 2, RING), complex),
        switched_bank_history=np.zeros((WIDTH, switched, MAX_CONDUCTORS, RING), complex),
        new_bank_history=np.zeros((WIDTH, capacitors, 3, RING), complex),
        progress=np.zeros(WIDTH, PROGRESS),
        visited=np.zeros((WIDTH, rounds), np.int64),
    )


def restamped(tables: Tables, problem: Problem, numbering: Numbering, stamps: Array) -> Tables:
    in_order = records(as_blocks(*stamps[tables.loads["index"]].T))
    return tables._replace(factors=factorise(problem, numbering, stamps), stamps=in_order)


def tabulate(problem: Problem, numbering: Numbering, network: Network, factors: Factors, stamps: Array) -> Tables:
    row, items = numbering.row, problem.stamped
    table = np.zeros(len(items), ELEMENT)
    table["size"] = [len(item.nodes) for item in items]
    table["first"], table["y"] = _starts(table["size"]), _starts(table["size"] ** 2)
    table["phases"] = [item.phases for item in items]
    table["conductors"] = [getattr(item, "conductors", item.phases) for item in items]
    count = len(problem.elements)
    table["is_voltage_source"][count:] = [source.y.any() for source in problem.sources]
    table["per_amp"][: len(network.branches)] = [1 / b.norm_amps if b.rated else 0.0 for b in network.branches]
    amp_weights = _amp_weights(table, network)
    watched = [c.element for c in problem.tap_controls] + [site.branch for site in problem.regulators]
    watched += [c.element for c in problem.bank_controls] + [site.branch for site in problem.windings]
    for k in watched:
        if table["size"][k] > MAX_CONDUCTORS:
            raise UnsupportedFeeder(f"{items[k].name} has more than {MAX_CONDUCTORS} conductors")
    matrices = [item.y.ravel() for item in items] + [c.y_by_steps.ravel() for c in problem.bank_controls]
    step_starts = _starts(np.array([len(y) for y in matrices]))[len(items) :]
    norton = [np.zeros(len(e.nodes), complex) for e in problem.elements] + [s.norton_a for s in problem.sources]
    loads, laws = _loads(problem, network, row)
    banks = np.zeros(len(problem.banks), BANK)
    for record, bank in zip(banks, problem.banks, strict=True):
        fill(record, bank, count=len(bank.pairs), pairs=row[np.array(bank.pairs)])
    return Tables(
        factors=factors,
        elements=table[:count],
        nodes=row[np.concatenate([item.nodes for item in items])].astype(np.uint32),
        y=np.concatenate(matrices),
        sources=table[count:],
        norton=np.concatenate(norton),
        amp_weights=amp_weights,
        lossy_shunts=np.array([k for k, e in enumerate(problem.elements) if e.shunt and e.y.real.any()], np.int64),
        loads=loads,
        laws=laws,
        stamps=records(as_blocks(*stamps[loads["index"]].T)),
        leaders=np.zeros(min(len(loads), 1), np.int64),
        ders=der_tables(problem, row),
        series=series_tables(problem),
        phase_sites=phase_site_table(problem, row),
        three_phases=_three_phases(problem, row),
        points=_points(problem, row),
        point_scale=problem.point_scale,
        sites=_sites(problem, network.tree),
        windings=np.array([(site.branch, site.winding, site.tap, site.volts) for site in problem.windings], WINDING),
        banks=banks,
        shunt_sensors=_local_sensors(problem, problem.banks, row),
        bank_sensors=_local_sensors(problem, problem.own_banks, row),
        set_tap_controls=_places([c.name for c in problem.tap_controls], problem.set_controls),
        set_bank_controls=_places([c.element for c in problem.bank_controls], [b.capacitor for b in problem.own_banks]),
        tap_controls=_tap_controls(problem.tap_controls, row, network),
        bank_controls=_bank_controls(problem, row, step_starts),
        copies=problem.copies,
    )


def _amp_weights(table: Array, network: Network) -> Array:
    """Also sets how many conductors of each element in `table` are rated."""
    weights, table["rated"] = np.ones(table["size"].sum()), table["phases"]
    for k, branch in enumerate(network.branches):
        if branch.winding_weights:
            first, size, conductors, phases = table[k][["first", "size", "conductors", "phases"]].tolist()
            weights[first : first + size] = np.outer(branch.winding_weights, np.arange(conductors) < phases).ravel()
            table["rated"][k] = size
    return weights


def _loads(problem: Problem, network: Network, row: Array) -> tuple[Array, Array]:
    """Thousands of loads share a few laws, once each is scaled to its own size; a small table stays in cache."""
    laws, loads = problem.laws.copy(), np.zeros(len(problem.loads), LOAD)
    loads["index"] = np.arange(len(loads))
    loads["driver"] = problem.load_drivers
    nodes = problem.load_ends.T
    loads["a"], loads["b"] = row[nodes].T
    loads["rank"] = network.tree.rank[problem.node_bus[nodes.max(axis=1)]]
    loads["per_volt"] = 1 / laws["base_v"]
    loads["per_square"] = loads["per_volt"] ** 2
    laws["base_v"] = 1.0
    g, b = (np.where(part, part, 1.0) for part in (laws["low"].real, laws["low"].imag))
    loads["conductance"], loads["susceptance"] = g, b
    for name in ADMITTANCES:
        laws[name] = np.round(laws[name].real / g, 12) + 1j * np.round(laws[name].imag / b, 12)
    _, first, loads["law"] = np.unique(laws.view(f"V{laws.itemsize}"), return_index=True, return_inverse=True)
    loads = loads[loads["a"] != loads["b"]]
    return loads[np.argsort(np.minimum(loads["a"], loads["b"]), kind="stable")], with_polynomials(laws[first])


def _points(problem: Problem, row: Array) -> Array:
    table = np.zeros(len(problem.point_a), POINT)
    table["a"], table["b"] = row[problem.point_a], row[problem.point_b]
    table["per_square"] = np.abs(problem.point_scale) ** 2
    return table


def _three_phases(problem: Problem, row: Array) -> Array:
    table = np.zeros(len(problem.three_phase_buses), THREE_PHASES)
    table["bus"] = problem.three_phase_buses
    table["a"], table["b"], table["c"] = row[problem.three_phase_nodes].T
    return table


def _starts(sizes: Array) -> Array:
    return np.cumsum(sizes) - sizes


def _sites(problem: Problem, tree: Tree) -> Array:
    table = np.zeros(len(problem.regulators), SITE)
    site: RatioSite
    for record, site in zip(table, problem.regulators, strict=True):
        fill(
            record,
            site,
            element=site.branch,
            offset=site.terminal * problem.elements[site.branch].conductors,
            count=len(site.units),
            numbers=[site.nodes[unit] for unit in site.units],
            rank=tree.rank[site.far_bus],
            reach=tree.size[site.far_bus],
            pairs=len(site.judged),
            ganged=site.ganged(automatic=True),
        )
    return table


def _tap_controls(controls: Sequence[TapControl], row: Array, network: Network) -> Array:
    table = np.zeros(len(controls), TAP_CONTROL)
    taps = [(control.element, control.tap_winding) for control in controls]
    for record, control, tap in zip(table, controls, taps, strict=True):
        sensed = row[np.array(control.sensed[:3])]
        nodes = {"sensed": sensed, "phases": len(sensed), "local": row[np.array(control.local)]}
        branch = network.branches[control.element]
        fed = branch.buses[control.winding]
        nodes |= {"rank": network.tree.rank[fed], "reach": network.tree.size[fed]}
        nodes["number"] = branch.nodes[control.winding][0] if branch.phases == 1 else 0
        fill(record, control, **nodes, owner=taps.index(tap), shared=taps.count(tap) > 1, **_reversal(control.reversal))
    return table


def _reversal(reversal: Reversal | None) -> dict[str, Any]:
    settings = ("delay_s", "target_v", "band_v", "ldc_v", "ldc_z_v")
    fields = {f"reverse_{name}": getattr(reversal, name, 0.0) for name in settings}
    if reversal is None:
        return fields | {"threshold_w": 0.0, "on_reversal": FORWARD, "start_facing": FORWARD}
    then = NEUTRAL if reversal.to_neutral else COGENERATION if reversal.cogeneration else REVERSE
    start = then if reversal.at_start else FORWARD
    return fields | {"threshold_w": reversal.threshold_w, "on_reversal": then, "start_facing": start}


def _bank_controls(problem: Problem, row: Array, starts: Array) -> Array:
    table = np.zeros(len(problem.bank_controls), BANK_CONTROL)
    control: BankControl
    for record, control, start in zip(table, problem.bank_controls, starts, strict=True):
        low, high = control.override_v or (-np.inf, np.inf)
        sensed = row[np.array(control.sensed[:3])]
        fill(
            record,
            control,
            kind=BANK_MODES[control.mode],
            y=start,
            steps=len(control.y_by_steps) - 1,
            sensed=sensed,
            phases=len(sensed),
            bank_phases=problem.elements[control.element].phases,
            low_v=low,
            high_v=high,
            stays=True,
            latched=-1,
        )
    return table


def _places(known: list[Any], wanted: Sequence[Any]) -> Array:
    if lacking := [item for item in wanted if item not in known]:
        raise UnsupportedFeeder(f"it cannot set a control that it does not run ({lacking[0]})")
    return np.array([known.index(item) for item in wanted], np.int64)


def _local_sensors(problem: Problem, banks: Sequence[Bank], row: Array) -> Array:
    table = np.zeros(len(banks), BANK_CONTROL)
    for record, bank in zip(table, banks, strict=True):
        nodes = list(dict.fromkeys(node for pair in bank.pairs for node in pair[: 2 if bank.delta else 1]))
        record["sensed"][: len(nodes)] = row[nodes]
        record["phases"] = record["bank_phases"] = len(nodes)
        record["monitored"], record["terminal"] = bank.feeding or (-1, 0)
        record["delta"] = bank.delta
        record["pt_phase"] = 0 if bank.delta else AVERAGE
        record["pt_ratio"] = bank.unit_v / PT_VOLTS
    return table
