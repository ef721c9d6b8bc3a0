"""What our figures are measured against. No peer uses any of this project's solvers.

`python -m benchmarks.peers MASTER [PLAN] [--load-mult X]` prints `opendss_day` as JSON. That process is a unit of time,
so this module loads none of the project's code.
"""

from __future__ import annotations

import argparse
import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from opendssdirect import DSSException
from opendssdirect import dss as prime

if TYPE_CHECKING:
    from harness.model.feeder.circuit import Circuit
    from harness.model.feeder.network import Network
    from harness.model.plans.edits import Edits, EditSites, ShuntSite

SQRT3 = 3**0.5
_QUARTER_HOURS = 96
_CONTROLS_HUNT = 485  # OpenDSS's error number. Such a step counts as outside the limits
_FLIP_PU = 2e-3  # more than a voltage moves when a CVR load flips between its two powers


def opendss_loop(master: Path, site: ShuntSite) -> Callable[[float], float]:
    """Edits one capacitor in place, re-solves to 1e-6 with controls held, and reads the metrics.

    Called with the seconds to go on for, it gives the seconds a plan.
    """
    prime.Basic.AllowChangeDir(False)
    dss = prime.NewContext()
    dss(f'compile "{master}"')
    dss("set mode=snapshot maxiterations=500 maxcontroliter=500 tolerance=1e-6\nsolve\nset controlmode=off")
    dss(f"new capacitor.peer bus1={site.name} kv={site.unit_v * SQRT3 / 1e3} kvar=100\nsolve")

    def loop(seconds: float) -> float:
        clock = [time.perf_counter()]
        while clock[-1] - clock[0] < seconds:
            dss.Text.Command(f"capacitor.peer.kvar={150 * (1 + len(clock) * 5 % 8)}")
            dss.Solution.Solve()
            ((1 - np.asarray(dss.Circuit.AllBusMagPu())) ** 2).sum()
            dss.Circuit.Losses()
            dss.Circuit.TotalPower()
            clock.append(time.perf_counter())
        return float(np.median(np.diff(clock)))  # so that a plan on which OpenDSS never converges does not flatter us

    return loop


class Stepped(NamedTuple):
    outside: int  # steps
    losses_kwh: float
    moves: int  # of taps and banks
    seconds: float
    peak_loading: dict[str, float]  # by element, if it was asked for


def _walk() -> list[tuple[float, float | None]]:
    """Six hundred pairs of the load, in per cent, and the sun."""
    pairs: list[tuple[float, float | None]] = []
    percent, sun = 60.0, 0.5
    for more_load, more_sun in np.random.default_rng(0).normal(0, (10, 0.3), (600, 2)).tolist():
        percent, sun = min(max(percent + more_load, 30), 102), min(max(sun + more_sun, 0), 1)
        pairs.append((percent, sun))
    return pairs


def opendss_steps(
    master: Path, plan: Path | None, sweep: bool = False, loading: bool = False, walk: bool = False, rest: bool = False
) -> Stepped:
    """The model's year, hour by hour; or the load from 30 % to 102 % and back; or a random walk of load and sun.

    Limits are 0.95 to 1.05 pu. With `rest`, the controls go on to their rest where the power flow has not converged.
    """
    prime.Basic.AllowChangeDir(False)
    dss = prime.NewContext()
    dss(f'compile "{master}"\n' + (f'redirect "{plan}"\n' if plan else ""))
    dss("set maxiterations=500 maxcontroliter=500 tolerance=1e-6\nsolve")
    phases = [name[-2:] in (".1", ".2", ".3") for name in dss.Circuit.AllNodeNames()]
    judged, own = phases & (np.asarray(dss.Circuit.AllBusMagPu()) > 0.3), dss.Solution.LoadMult()
    if not (sweep or walk):
        dss("set mode=yearly stepsize=1h number=1 hour=0 sec=0 controlmode=static")
    percents = np.zeros(dss.PDElements.Count())
    outside, losses_kwh, positions, began = 0, 0.0, [], time.perf_counter()
    swept = (*range(30, 102, 2), *range(102, 28, -2)) if sweep else [100] * 8760
    for percent, sun in _walk() if walk else [(percent, None) for percent in swept]:
        if sweep or walk:
            dss.Solution.LoadMult(own * percent / 100)
        if sun is not None:
            dss(f"batchedit pvsystem..* irradiance={sun}")
        try:
            dss.Text.Command("solve")
            if rest and not dss.Solution.Converged():
                dss(f"set tolerance={_FLIP_PU}\nsolve\nset tolerance=1e-6\nsolve")
        except DSSException as error:
            if error.args[0] != _CONTROLS_HUNT:
                raise
            dss.CtrlQueue.DoAllQueue()
            outside += 1
            continue
        outside += bool(np.abs(np.asarray(dss.Circuit.AllBusMagPu())[judged] - 1).max() > 0.05 + 1e-5)
        losses_kwh += dss.Circuit.Losses()[0] / 1e3
        positions.append([*(c.TapNumber() for c in dss.RegControls), *(sum(c.States()) for c in dss.Capacitors)])
        if loading:
            percents = np.maximum(percents, dss.PDElements.AllPctNorm(False))
    seconds, moves = time.perf_counter() - began, int(np.abs(np.diff(positions, axis=0)).sum())
    peaks = dict(zip(map(str.lower, dss.PDElements.AllNames()), percents / 100, strict=True)) if loading else {}
    return Stepped(outside, losses_kwh, moves, seconds, peaks)


class Day(NamedTuple):
    customers: int  # that are outside 0.95 to 1.05 pu at some time
    customer_hours: float
    unsolved: int  # steps
    losses_kwh: float
    regulator_amps: float  # the most that enters or leaves any regulator


def _solved_snapshot(master: Path, plan: Path | None = None) -> Any:
    prime.Basic.AllowChangeDir(False)
    prime.Basic.AllowEditor(False)
    prime(f'clear\nset defaultbasefrequency=60\ncompile "{master}"\n' + (f'redirect "{plan}"\n' if plan else ""))
    prime("set maxiterations=500 maxcontroliter=500 tolerance=1e-8")
    prime.Solution.Solve()
    return prime


def snapshot_losses_kw(master: Path, plan: Path) -> float:
    return float(_solved_snapshot(master, plan).Circuit.Losses()[0] / 1e3)


def _live_phases(dss: Any) -> list[str]:
    voltages = zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True)
    return [node for node, v_pu in voltages if node[-2:] in (".1", ".2", ".3") and v_pu > 0.3]


def _winding_volts(master: Path) -> dict[str, float]:
    """The rating, to neutral, of the winding that feeds each live bus: the one nearest to its voltage at no load."""
    dss = _solved_snapshot(master)
    buses, kvs = {node[:-2] for node in _live_phases(dss)}, {source.BasekV() for source in dss.Vsources}
    for unit in dss.Transformers:
        for winding in range(unit.NumWindings()):
            unit.Wdg(winding + 1)
            unit.Tap(1.0)
            kvs.add(unit.kV())
    ratings = np.outer(sorted(kvs), [1e3, 1e3 / SQRT3]).ravel()
    dss("batchedit vsource..* pu=1\nbatchedit capacitor..* enabled=no\nset controlmode=off loadmult=0.001\nsolve")
    rated = {}
    for bus in buses:
        dss.Circuit.SetActiveBus(bus)
        rated[bus] = float(ratings[np.argmin(np.abs(ratings - max(dss.Bus.VMagAngle()[::2])))])
    return rated


def opendss_day(master: Path, plan: Path | None = None, load_mult: float | None = None) -> Day:
    """The model's day in quarter hours, with the controls acting. Each load is one customer.

    A customer is outside while a phase that it is connected to is, on the rating of the winding that feeds it.
    """
    rated, dss = _winding_volts(master), _solved_snapshot(master, plan)
    column = {node: k for k, node in enumerate(dss.Circuit.AllNodeNames())}
    live, connections = {node for node in _live_phases(dss) if node[:-2] in rated}, []
    for customer, _ in enumerate(dss.Loads):
        bus = dss.CktElement.BusNames()[0].partition(".")[0].lower()
        nodes = (f"{bus}.{number}" for number in dss.CktElement.NodeOrder())
        connections += [(customer, column[node], rated[bus]) for node in nodes if node in live]
    customers, columns, base_v = map(np.array, zip(*connections, strict=True))
    regulators = [control.Transformer() for control in dss.RegControls]

    if load_mult is not None:
        dss.Solution.LoadMult(load_mult)
    dss("set mode=daily stepsize=15m number=1 hour=0 sec=0 controlmode=static tolerance=1e-6")
    steps_outside, unsolved, losses_kwh, amps = np.zeros(dss.Loads.Count(), int), 0, 0.0, 0.0
    for _ in range(_QUARTER_HOURS):
        try:
            dss.Solution.Solve()
            unsolved += not dss.Solution.Converged()
        except DSSException as error:
            if error.args[0] != _CONTROLS_HUNT:
                raise
            dss("set controlmode=static")
            unsolved += 1
        v_pu = np.asarray(dss.Circuit.AllBusVMag())[columns] / base_v
        steps_outside[np.unique(customers[np.abs(v_pu - 1) > 0.05 + 1e-5])] += 1
        losses_kwh += dss.Circuit.Losses()[0] / 4e3
        for name in regulators:
            dss.Transformers.Name(name)
            amps = max(amps, *dss.CktElement.CurrentsMagAng()[::2])
    return Day(int(np.count_nonzero(steps_outside)), int(steps_outside.sum()) / 4, unsolved, losses_kwh, float(amps))


def power_grid_model_s(network: Network, circuit: Circuit, sites: EditSites, plans: Edits) -> tuple[float, np.ndarray]:
    """Seconds a plan, and the lowest voltages, for the plans' capacitors in its quickest symmetric batch method."""
    import power_grid_model as pgm

    def table(kind: str, first: int, count: int, **columns: object) -> np.ndarray:
        rows = pgm.initialize_array("input", kind, count)
        for name, values in {"id": first + np.arange(count), **columns}.items():
            rows[name] = values
        return rows

    buses, volts = len(network.buses), network.buses[0].kv_ln * SQRT3 * 1e3
    index = {bus.name: k for k, bus in enumerate(network.buses)}
    ends = np.array([branch.buses for branch in network.branches])
    z = np.array([e.nameplate.z_ohm for e in circuit.elements if e.nameplate])
    loads = circuit.loads[::3]
    va = np.array([3 * item.law.p.conjugate() * item.law.base_v**2 for item in loads])
    at = [index[network.nodes[item.a - 1].partition(".")[0]] for item in loads]
    closed = {"from_status": 1, "to_status": 1, "c1": 0, "tan1": 0}
    model = pgm.PowerGridModel(
        {
            "node": table("node", 0, buses, u_rated=volts),
            "line": table(
                "line", 1000, len(z), from_node=ends[:, 0], to_node=ends[:, 1], r1=z.real, x1=z.imag, **closed
            ),
            "sym_load": table(
                "sym_load", 2000, len(va), node=at, status=1, type=0, p_specified=va.real, q_specified=va.imag
            ),
            "shunt": table("shunt", 3000, buses, node=np.arange(buses), status=1, g1=0, b1=0),
            "source": table("source", 4000, 1, node=network.tree.order[0], status=1, u_ref=1.0, sk=1e20),
        }
    )
    update = pgm.initialize_array("update", "shunt", plans.kvar.shape)
    update["id"] = 3000 + np.array([site.bus for site in sites.shunts])[plans.shunt_site]
    update["b1"] = plans.kvar * 1e3 / volts**2
    timings = []
    for method in ("iterative_current", "newton_raphson") * 3:
        began = time.perf_counter()
        solved = model.calculate_power_flow(
            symmetric=True,
            error_tolerance=1e-6,
            calculation_method=method,
            update_data={"shunt": update},
            threading=-1,
            output_component_types=["node"],
        )
        timings.append((time.perf_counter() - began) / len(plans.kvar))
    return min(timings), solved["node"]["u_pu"].min(axis=1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=opendss_day.__doc__)
    parser.add_argument("master", type=Path)
    parser.add_argument("plan", type=Path, nargs="?")
    parser.add_argument("--load-mult", type=float)
    print(json.dumps(opendss_day(**vars(parser.parse_args()))._asdict()))
