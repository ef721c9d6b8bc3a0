"""Plain OpenDSS, as a user would run it. None of the code under test is used here."""

import math

from opendssdirect import dss as prime


def session(master, plan=None, commands=()):
    prime.Basic.AllowChangeDir(False)
    dss = prime.NewContext()
    dss(f'compile "{master}"')
    if plan:
        dss(f'redirect "{plan}"')
    for command in commands:
        dss(command)
    dss("set mode=snapshot maxiterations=500 maxcontroliter=500 tolerance=1e-8")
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
