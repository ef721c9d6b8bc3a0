"""Plain OpenDSS, as a user would run it. None of the code under test is used here."""

import math

import numpy as np
from opendssdirect import dss as prime


def session(master, plan=None, commands=()):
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
    dss.Solution.Solve()
    assert dss.Solution.Converged()
    return dss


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


SWEEP = [percent / 100 for percent in (*range(30, 102, 2), *range(102, 28, -2))]
RANGE = [percent / 100 for percent in (*range(30, 102, 2), *range(100, 28, -2))]  # the year that is assumed


def _positions(dss):
    return np.array([c.TapNumber() for c in dss.RegControls]), np.array([sum(c.States()) for c in dss.Capacitors])


def through(master, plan=None, hours=None, step_h=1.0, loads=SWEEP, commands=(), before_step=lambda dss: None):
    """Step a grounded feeder through `hours` of its shapes, or else through `loads`, with the controls acting."""
    dss = session(master, plan, commands)
    names = dss.Circuit.AllNodeNames()
    judged = np.array(
        [v > 0.3 and n[-2:] in (".1", ".2", ".3") for n, v in zip(names, dss.Circuit.AllBusMagPu(), strict=True)]
    )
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
    excess = np.maximum(np.maximum(0.95 - volts, volts - 1.05) - 1e-5, 0)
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


def at_edge(master, plan, band_limit, loads):
    """With every regulator holding one edge of its band (-1 or 1), and every switched bank starting off or on."""
    dss, commands = session(master, plan), []
    for control in dss.RegControls:
        name, band = control.Name(), control.ForwardBand()
        commands.append(
            f"edit regcontrol.{name} vreg={control.ForwardVreg() + band_limit * band / 2} band=0.002 "
            "delay=0 maxtapchange=9999"
        )
        commands.append(f"edit transformer.{control.Transformer()} wdg=2 numtaps=32000")

    def start_banks(dss):
        for name in [control.Capacitor() for control in dss.CapControls]:
            dss(f"edit capacitor.{name} states=[{int(band_limit > 0)}]")
            dss(f"{'close' if band_limit > 0 else 'open'} capacitor.{name} term=1")

    return through(master, plan, loads=loads, commands=commands, before_step=start_banks)
