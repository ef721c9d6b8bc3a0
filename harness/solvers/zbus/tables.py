"""The problem as flat arrays of records, which is what compiled code can read."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.circuit import AVERAGE, BankControl, TapControl
from harness.model.edits import PT_VOLTS, Edits, RatioSite
from harness.model.errors import UnsupportedFeeder
from harness.model.network import Network
from harness.solvers.lanes import WIDTH, rows
from harness.solvers.laws import law_table
from harness.solvers.zbus.anderson import RING
from harness.solvers.zbus.factors import Factors, Numbering, factorise, records
from harness.solvers.zbus.problem import Bank, Problem
from harness.solvers.zbus.stamps import as_blocks

MAX_CONDUCTORS = 16  # of an element that has a ratio or a control, over all its terminals
VOLTAGE, CURRENT, KVAR, POWER_FACTOR, TIME, NEVER = range(6)  # what a bank's control acts on
_MODES = {"voltage": VOLTAGE, "current": CURRENT, "kvar": KVAR, "pf": POWER_FACTOR, "time": TIME, "none": NEVER}


def _record(whole: str, real: str = "", *others: tuple[Any, ...]) -> np.dtype:
    return np.dtype([*((n, "i8") for n in whole.split()), *((n, "f8") for n in real.split()), *others], align=True)


ELEMENT = _record("first size y conductors phases is_voltage_source", "per_amp")
LOAD = _record(
    "",
    "per_volt conductance susceptance",
    *((name, "u4") for name in ("a", "b", "law", "group", "rank", "index", "driver")),
)
SITE = _record(
    "element offset count common pairs ganged", "unit_v x_ohm band_v",
    ("units", "i8", 3), ("judged", "i8", (3, 2)),
)  # fmt: skip
WINDING = _record("element winding", "tap volts")
BANK = _record("count", "siemens_per_kvar unit_v", ("pairs", "i8", (3, 2)))
TAP_CONTROL = _record(
    "element winding tap_winding remote phase max_steps inverse_time phases",
    "pt_ratio sensed_pt_ratio ct_amps ldc_z_v target_v band_v limit_v winding_v step lowest highest delay_s"
    " start settled",
    ("ldc_v", "c16"), ("sensed", "i8", (3, 2)), ("local", "i8", 2),
)  # fmt: skip
BANK_CONTROL = _record(
    "element monitored terminal delta pt_phase ct_phase start_closed start_steps settled_steps"
    " kind y steps phases bank_phases stays latched",
    "pt_ratio ct_ratio on off min_kvar step_kvar on_delay_s off_delay_s dead_time_s low_v high_v",
    ("sensed", "i8", 3),
)  # fmt: skip
# An element behind ideal ratios, in one lane: terminal voltage u = V + e, and i = y u.
RATIO = _record(
    "element first count common site sibling", "x_ohm per_volt target_v ldc_ohm delay_s margin",
    ("ratio", "f8", MAX_CONDUCTORS), ("e", "c16", MAX_CONDUCTORS), ("i", "c16", MAX_CONDUCTORS),
    ("u", "c16", MAX_CONDUCTORS),
    ("tap", "f8", 3), ("wanted", "f8", 3),
)  # fmt: skip
PROGRESS = _record("row finished since_move since_best rounds", "best device_step")
BANK_STATE = _record("closed steps opened wanted", "delay_s margin")


class Tables(NamedTuple):
    factors: Factors
    elements: Array
    nodes: Array  # of the elements, then the sources
    y: Array  # their primitive matrices, then the step matrices of controlled banks
    sources: Array  # ELEMENT records
    norton: Array  # alongside `nodes`
    lossy_shunts: Array  # elements
    loads: Array
    laws: Array
    stamps: Array  # [load]
    leaders: Array  # [group] a load
    point_a: Array
    point_b: Array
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
    frozen: Array  # [lane] 1 where the lane has no plan, or has finished it
    since_move: Array  # [lane] a copy from `progress`, as one vector
    # What each lane is solved at. The caller sets these.
    multipliers: Array  # [driver, kW or kvar, lane]
    source_scale: Array  # [lane]
    hour: Array  # [lane] on the clock
    carry_on: Array  # [lane] 1 to start from the voltages, taps and banks that the lane has now
    tap_controls: Array  # [lane, control] with the plan's settings
    bank_controls: Array  # [lane, existing control or new shunt]
    ratios: Array  # [lane, existing regulator, ratio edit or winding edit]
    bank_states: Array  # like `bank_controls`
    bank_volts: Array  # [lane, new capacitor, unit]
    # The last few iterates of each device, for Anderson acceleration; the last axis is the ring.
    ratio_current_history: Array  # [lane, ratio, conductor]
    ratio_voltage_history: Array
    switched_bank_history: Array  # [lane, control, conductor]
    new_bank_history: Array  # [lane, new capacitor, unit]
    progress: Array  # [lane]
    visited: Array  # [lane, round] digests of the controls' state


def make_work(tables: Tables, edits: Edits, drivers: int, rounds: int, depth: int) -> Work:
    nodes, loads, groups = len(tables.factors.inverse_pivot) + 1, len(tables.loads), len(tables.leaders)
    ratios = len(tables.tap_controls) + edits.ratio_site.shape[1] + edits.winding_site.shape[1]
    switched, capacitors = len(tables.bank_controls), edits.shunt_site.shape[1]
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
        frozen=np.zeros(WIDTH),
        since_move=np.zeros(WIDTH),
        ratios=np.zeros((WIDTH, ratios), RATIO),
        bank_states=np.zeros((WIDTH, switched + capacitors), BANK_STATE),
        multipliers=rows(drivers),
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
        visited=np.zeros((WIDTH, rounds)),
    )


def restamped(tables: Tables, problem: Problem, numbering: Numbering, stamps: Array) -> Tables:
    in_order = records(as_blocks(*stamps[tables.loads["index"]].T))
    return tables._replace(factors=factorise(problem, numbering, stamps), stamps=in_order)


def tabulate(problem: Problem, numbering: Numbering, network: Network, stamps: Array) -> Tables:
    factors, row = factorise(problem, numbering, stamps), numbering.row
    items = problem.stamped
    table = np.zeros(len(items), ELEMENT)
    table["size"] = [len(item.nodes) for item in items]
    table["first"], table["y"] = _starts(table["size"]), _starts(table["size"] ** 2)
    table["phases"] = [item.phases for item in items]
    table["conductors"] = [getattr(item, "conductors", item.phases) for item in items]
    count = len(problem.elements)
    table["is_voltage_source"][count:] = [source.y.any() for source in problem.sources]
    table["per_amp"][:count] = [1 / b.norm_amps if b.rated else 0.0 for b in network.branches]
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
        _fill(record, bank, count=len(bank.pairs), pairs=row[np.array(bank.pairs)])
    return Tables(
        factors=factors,
        elements=table[:count],
        nodes=row[np.concatenate([item.nodes for item in items])].astype(np.uint32),
        y=np.concatenate(matrices),
        sources=table[count:],
        norton=np.concatenate(norton),
        lossy_shunts=np.array([k for k, e in enumerate(problem.elements) if e.shunt and e.y.real.any()], np.int64),
        loads=loads,
        laws=laws,
        stamps=records(as_blocks(*stamps[loads["index"]].T)),
        leaders=np.zeros(min(len(loads), 1), np.int64),
        point_a=row[problem.point_a],
        point_b=row[problem.point_b],
        point_scale=problem.point_scale,
        sites=_sites(problem),
        windings=np.array([(site.branch, site.winding, site.tap, site.volts) for site in problem.windings], WINDING),
        banks=banks,
        shunt_sensors=_local_sensors(problem, problem.banks, row),
        bank_sensors=_local_sensors(problem, problem.own_banks, row),
        set_tap_controls=_places([c.name for c in problem.tap_controls], problem.set_controls),
        set_bank_controls=_places([c.element for c in problem.bank_controls], [b.capacitor for b in problem.own_banks]),
        tap_controls=_tap_controls(problem.tap_controls, row),
        bank_controls=_bank_controls(problem, row, step_starts),
        copies=problem.copies,
    )


def _loads(problem: Problem, network: Network, row: Array) -> tuple[Array, Array]:
    """Thousands of loads share a few laws, once each is scaled to its own size; a small table stays in cache."""
    laws, loads = law_table([item.law for item in problem.loads]), np.zeros(len(problem.loads), LOAD)
    loads["index"] = np.arange(len(loads))
    loads["driver"] = [item.driver for item in problem.loads]
    nodes = np.array([(item.a, item.b) for item in problem.loads], int).reshape(-1, 2)
    loads["a"], loads["b"] = row[nodes].T
    loads["rank"] = network.tree.rank[problem.node_bus[nodes.max(axis=1)]]
    loads["per_volt"] = 1 / laws["base_v"]
    laws["base_v"] = 1.0
    g, b = (np.where(part, part, 1.0) for part in (laws["low"].real, laws["low"].imag))
    loads["conductance"], loads["susceptance"] = g, b
    for name in (name for name in laws.dtype.names or () if laws.dtype[name].kind == "c"):
        laws[name] = np.round(laws[name].real / g, 12) + 1j * np.round(laws[name].imag / b, 12)
    _, first, loads["law"] = np.unique(laws.view(f"V{laws.itemsize}"), return_index=True, return_inverse=True)
    loads = loads[loads["a"] != loads["b"]]
    return loads[np.argsort(np.minimum(loads["a"], loads["b"]), kind="stable")], laws[first]


def _starts(sizes: Array) -> Array:
    return np.cumsum(sizes) - sizes


def _fill(record: Any, source: object, **given: Any) -> None:
    """Each field from `given`, or else from the attribute of the same name."""
    for name in record.dtype.names:
        value = given[name] if name in given else getattr(source, name)
        if record.dtype[name].shape:
            record[name][: len(value)] = value
        else:
            record[name] = value


def _sites(problem: Problem) -> Array:
    table = np.zeros(len(problem.regulators), SITE)
    site: RatioSite
    for record, site in zip(table, problem.regulators, strict=True):
        _fill(
            record,
            site,
            element=site.branch,
            offset=site.terminal * problem.elements[site.branch].conductors,
            count=len(site.units),
            pairs=len(site.judged),
            ganged=site.ganged(automatic=True),
        )
    return table


def _tap_controls(controls: Sequence[TapControl], row: Array) -> Array:
    table = np.zeros(len(controls), TAP_CONTROL)
    for record, control in zip(table, controls, strict=True):
        sensed = row[np.array(control.sensed[:3])]
        _fill(record, control, sensed=sensed, phases=len(sensed), local=row[np.array(control.local)])
    return table


def _bank_controls(problem: Problem, row: Array, starts: Array) -> Array:
    table = np.zeros(len(problem.bank_controls), BANK_CONTROL)
    control: BankControl
    for record, control, start in zip(table, problem.bank_controls, starts, strict=True):
        low, high = control.override_v or (-np.inf, np.inf)
        sensed = row[np.array(control.sensed[:3])]
        _fill(
            record,
            control,
            kind=_MODES[control.mode],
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
