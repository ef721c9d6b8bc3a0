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
