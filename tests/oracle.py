"""Plain OpenDSS, as a user would run it. None of the code under test is used here."""

import math
from bisect import bisect_left
from itertools import product

import numpy as np
from opendssdirect import DSSException
from opendssdirect import dss as prime


def _compiled(master, plan, commands):
    prime.Basic.AllowChangeDir(False)
    dss = prime.NewContext()
    dss(f'compile "{master}"')
    if plan:
        dss(f'redirect "{plan}"')
    for command in commands:
        dss(command)
    if dss.Solution.Mode() != 0:  # setting a mode also puts every switch and bank back to its normal state
        dss("set mode=snapshot")
    dss("set maxiterations=500 maxcontroliter=500 tolerance=1e-8")
    return dss


def session(master, plan=None, commands=()):
    dss = _compiled(master, plan, commands)
    dss.Solution.Solve()
    assert dss.Solution.Converged()
    return dss


def how_it_ends(master, plan=None, commands=()):
    """Tell whether the snapshot "converges", "diverges", or has controls that "hunt"."""
    dss = _compiled(master, plan, commands)
    try:
        dss.Solution.Solve()
    except DSSException as error:
        if "Max Control Iterations" not in str(error):
            raise
        return "hunt"
    return "converges" if dss.Solution.Converged() else "diverges"


def plain(master, plan=None, commands=()):
    """The metrics of a grounded feeder, from OpenDSS."""

    def voltages(dss):
        dss._api_util.codec = "latin-1"  # names may be in any code page
        pairs = zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True)
        return {node: v for node, v in pairs if node[-2:] in (".1", ".2", ".3")}

    live = [node for node, v in voltages(session(master, None, commands if plan else ())).items() if v > 0.3]
    dss = session(master, plan, commands)
    solved, buses = voltages(dss), {}
    for node in live:
        buses.setdefault(node[:-2], []).append(solved[node])
    kw, kvar = dss.Circuit.TotalPower()
    return {
        "deviation": sum(sum((1 - v) ** 2 for v in vs) / len(vs) for vs in buses.values()),
        "losses_kw": dss.Circuit.Losses()[0] / 1e3,
        "v_min": min(map(min, buses.values())),
        "v_max": max(map(max, buses.values())),
        "power_factor": abs(kw) / math.hypot(kw, kvar),
    }


def to_neutral(dss, bus, phase, neutral, volts):
    """The voltage between two nodes of a bus, over `volts`."""
    dss.Circuit.SetActiveBus(bus)
    at = dict(zip(dss.Bus.Nodes(), np.array(dss.Bus.Voltages()).view(complex), strict=True)) | {0: 0}
    return abs(at[phase] - at[neutral]) / volts


TAP_STEP_PU = 0.00625  # of a regulator with 32 steps over 20 %
SWEEP = [percent / 100 for percent in (*range(30, 102, 2), *range(102, 28, -2))]
RANGE = [percent / 100 for percent in (*range(30, 102, 2), *range(100, 28, -2))]  # the year that is assumed


def _judged(dss):
    """Tell for each node whether it is a live phase."""
    nodes = zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True)
    return np.array([v > 0.3 and name[-2:] in (".1", ".2", ".3") for name, v in nodes])


def _excess(volts):
    return np.maximum(np.maximum(0.95 - volts, volts - 1.05) - 1e-5, 0)


def _positions(dss):
    return np.array([c.TapNumber() for c in dss.RegControls]), np.array([sum(c.States()) for c in dss.Capacitors])


def through(master, plan=None, hours=None, step_h=1.0, loads=SWEEP, commands=(), before_step=lambda dss: None):
    """Step a grounded feeder through `hours` of its shapes, or else through `loads`, with the controls acting."""
    dss = session(master, plan, commands)
    names = dss.Circuit.AllNodeNames()
    judged = _judged(dss)
    buses = np.array([name.rpartition(".")[0] for name in names])[judged]
    if hours:
        dss(f"set mode=yearly stepsize={step_h}h number=1 hour=0 sec=0 controlmode=static")
    customers = {}  # by load: its count, and which of the judged nodes it is on
    for load in dss.Loads:
        bus = dss.CktElement.BusNames()[0].partition(".")[0]
        own = [f"{bus}.{node}" for node in dss.CktElement.NodeOrder()]
        customers[load.Name()] = load.NumCust(), np.isin(np.array(names)[judged], own)
    volts, losses, powers, positions = [], [], [], []
    for load in [None] * round(hours / step_h) if hours else loads:
        if load is not None:
            dss.Solution.LoadMult(load)
        before_step(dss)
        dss.Solution.Solve()
        volts.append(np.array(dss.Circuit.AllBusMagPu())[judged])
        losses.append(dss.Circuit.Losses()[0] / 1e3)
        powers.append(-complex(*dss.Circuit.TotalPower()))
        positions.append(_positions(dss))
    volts = np.array(volts)
    excess = _excess(volts)
    taps, banks = (np.abs(np.diff(own, axis=0)).sum() for own in zip(*positions, strict=True))
    outside = [(count, excess[:, own].any(axis=1).sum() * step_h) for count, own in customers.values()]
    return {
        "customers_outside": sum(count for count, hours in outside if hours),
        "customer_hours_outside": sum(count * hours for count, hours in outside),
        "bus_hours": {bus: excess[:, buses == bus].any(axis=1).sum() * step_h for bus in buses.tolist()},
        "v_min_by_step": volts.min(axis=1),
        "hours_outside": excess.any(axis=1).sum() * step_h,
        "buses_outside": len(set(buses[excess.any(axis=0)])),
        "excess": excess.max(axis=1).sum(),
        "v_min": volts.min(),
        "v_max": volts.max(),
        "losses_kwh": sum(losses) * step_h,
        "tap_moves": taps,
        "bank_moves": banks,
        "leading_kvar": -min(power.imag for power in powers),
        "peak_kva": max(map(abs, powers)),
    }


def hours_outside(master, plan=None, hours=8760):
    """List the hours of the model's shapes in which a grounded feeder has a voltage outside 0.95 to 1.05 pu."""
    dss = session(master, plan)
    judged, outside = _judged(dss), []
    dss("set mode=yearly stepsize=1h number=1 hour=0 sec=0 controlmode=static")
    for hour in range(1, hours + 1):
        dss.Solution.Solve()
        assert dss.Solution.Converged()
        if _excess(np.array(dss.Circuit.AllBusMagPu())[judged]).any():
            outside.append(hour)
    return outside


def _state(dss):
    """Return the tap of each regulator, and whether each switched bank is on."""
    taps = tuple(control.TapNumber() for control in dss.RegControls)
    banks = []
    for control in dss.CapControls:
        dss.Capacitors.Name(control.Capacitor())
        banks.append(any(dss.Capacitors.States()))
    return taps, tuple(banks)


def _settle_from(dss, taps, banks):
    """Put the taps and the switched banks as given, and let their controls act until they rest."""
    for control, tap in zip(dss.RegControls, taps, strict=True):
        control.TapNumber(tap)
    for name, on, was_on in zip(
        [control.Capacitor() for control in dss.CapControls], banks, _state(dss)[1], strict=True
    ):
        if on != was_on:
            dss(f"edit capacitor.{name} states=[{int(on)}]")
            dss(f"{'close' if on else 'open'} capacitor.{name} term=1")
    dss.Solution.SolveSnap()
    assert dss.Solution.Converged()


def _voltages_at_rest(dss):
    """Yield the voltages of each state in which the controls rest at the present load.

    From each such state, one regulator at a time is moved a tap up or down, with each mix of banks on and off. Wherever
    OpenDSS's own controls then stop is another such state. The taps and the bands are those of the model.
    """
    starts, tried, rests = [_state(dss)], set(), set()
    while starts:
        start = starts.pop()
        if start in tried:
            continue
        tried.add(start)
        _settle_from(dss, *start)
        taps, banks = _state(dss)
        if (taps, banks) in rests:
            continue
        rests.add((taps, banks))
        yield np.array(dss.Circuit.AllBusMagPu())
        moved = [(*taps[:k], tap + move, *taps[k + 1 :]) for k, tap in enumerate(taps) for move in (-1, 1)]
        starts += product([taps, *moved], product((False, True), repeat=len(banks)))


def at_rest(master, plan=None, loads=(1.0,), hours=(), shift=0.0):
    """Find the extremes of voltage over every state in which the controls may rest, whatever their history.

    Each of the load multipliers `loads` is taken in the snapshot, or else at each of the `hours` of the model's shapes.
    Where in its band a regulator can rest depends on its exact ratio, which `shift` changes by that part of a tap step.
    """
    dss = session(master, plan)
    for control in dss.RegControls:
        dss(f"edit transformer.{control.Transformer()} wdg=1 tap={1 + shift * TAP_STEP_PU}")
    judged, extremes = _judged(dss), []
    if hours:
        dss("set mode=yearly controlmode=static")
    for load, hour in product(loads, hours or [0]):
        dss(f"set loadmult={load} hour={hour} sec=0")
        volts = np.array(list(_voltages_at_rest(dss)))[:, judged]
        extremes.append((volts.min(), volts.max()))
    extremes = np.array(extremes)
    return {"v_min": extremes.min(), "v_max": extremes.max(), "excess": _excess(extremes).max(axis=1).sum()}


def most_extra_load(feasible):
    """Find by bisection the most extra load, in whole per cent up to 100, whose multiplier is `feasible`."""
    return (bisect_left(range(101), True, key=lambda percent: not feasible(1 + percent / 100)) - 1) / 100
