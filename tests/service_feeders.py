"""Small invented feeders with secondaries, and their customers as plain OpenDSS sees them."""

from collections import defaultdict

import numpy as np

from tests.oracle import session

EVENING = (0.4,) * 7 + (0.6,) * 10 + (0.8, 1.0, 1.0, 0.8) + (0.5,) * 3
NOON = (0.05,) * 10 + (1.0,) * 4 + (0.05,) * 10
_HEAD = f"""\
Clear
New Circuit.town bus1=p0 basekv=12.47 pu={{source_pu}} r1=0.01 x1=0.05 r0=0.01 x0=0.05
New Loadshape.evening npts=24 interval=1 mult={list(EVENING)}
New Loadshape.noon npts=24 interval=1 mult={list(NOON)}
New Linecode.trunk nphases=3 r1=0.4 x1=0.4 r0=0.8 x0=1.2 c1=0 c0=0 units=km normamps=300
New Linecode.thin2 nphases=2 r1=1.4 x1=0.1 r0=1.4 x0=0.1 c1=0 c0=0 units=km normamps=110
New Linecode.stout2 nphases=2 r1=0.3 x1=0.09 r0=0.3 x0=0.09 c1=0 c0=0 units=km normamps=280
New Linecode.thin3 nphases=3 r1=1.4 x1=0.1 r0=1.4 x0=0.1 c1=0 c0=0 units=km normamps=110
New Linecode.stout3 nphases=3 r1=0.3 x1=0.09 r0=0.3 x0=0.09 c1=0 c0=0 units=km normamps=280
"""
_LOAD = "pf=0.95 vminpu=0.6 vmaxpu=1.4"


def town(services, source_pu=1.03, km=2.0, town_kw=1500, spans=8, extra=()):
    """A trunk p0, p1, ... with a load at its end. `services` are the lines of `house`, `shop` and `bank`."""
    lines = [_HEAD.format(source_pu=source_pu)]
    lines += [
        f"New Line.t{k} bus1=p{k - 1} bus2=p{k} linecode=trunk length={km / spans} units=km"
        for k in range(1, spans + 1)
    ]
    lines.append(f"New Load.town bus1=p{spans} kv=12.47 kw={town_kw} daily=evening {_LOAD}")
    closing = ["Set voltagebases=[12.47 0.48 0.208]", "Calcvoltagebases", "Set mode=daily stepsize=1h number=24"]
    return "\n".join([*lines, *services, *extra, *closing]) + "\n"


def _secondary(name, phases, wire, metres, kw, kv, shape, drop="stout"):
    """A secondary to a pole, and from there a drop to each of two loads."""
    nodes = ".1.2" if phases == 2 else ""
    lines = [
        f"New Line.{name}_main phases={phases} bus1={name}_lv{nodes} bus2={name}_pole{nodes} linecode={wire}{phases} "
        f"length={metres} units=m"
    ]
    for end in "ab":
        lines += [
            f"New Line.{name}_{end} phases={phases} bus1={name}_pole{nodes} bus2={name}_{end}{nodes} "
            f"linecode={drop}{phases} length=15 units=m",
            f"New Load.{name}_{end} phases={phases} bus1={name}_{end}{nodes} kv={kv} kw={kw / 2} numcust=2 "
            f"daily={shape} {_LOAD}",
        ]
    return "\n".join(lines)


def house(name, at, phase=1, kva=25, kw=10, wire="stout", metres=30, shape="evening"):
    """A split-phase service of four customers."""
    return (
        f"New Transformer.{name} phases=1 windings=3 buses=[p{at}.{phase} {name}_lv.1.0 {name}_lv.0.2] "
        f"kvs=[7.2 0.12 0.12] kvas=[{kva} {kva} {kva}] %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4\n"
    ) + _secondary(name, 2, wire, metres, kw, 0.208, shape)


def shop(name, at, kva=75, kw=40, wire="stout", metres=30, shape="evening"):
    """A three-phase delta-wye service of four customers."""
    return (
        f"New Transformer.{name} buses=[p{at} {name}_lv] conns=[delta wye] kvs=[12.47 0.48] kvas=[{kva} {kva}] "
        "%rs=[0.6 0.6] xhl=3\n"
    ) + _secondary(name, 3, wire, metres, kw, 0.48, shape)


def bank(name, at, kva=25, kw=40, wire="stout", metres=30, shape="evening"):
    """The same from three single-phase units."""
    units = [
        f"New Transformer.{name}{k} phases=1 buses=[p{at}.{k} {name}_lv.{k}] kvs=[7.2 0.277] kvas=[{kva} {kva}] "
        "%rs=[0.6 0.6] xhl=2"
        for k in (1, 2, 3)
    ]
    return "\n".join([*units, _secondary(name, 3, wire, metres, kw, 0.48, shape)])


def a_day(master, plan=None, commands=(), growth=1.0):
    """By the first word of each name: the lowest and highest voltage, the most loading, and customer-hours a year."""
    dss = session(master, plan, commands)
    dss(f"set mode=daily stepsize=1h number=1 hour=0 sec=0 controlmode=static loadmult={growth}")
    nodes = dss.Circuit.AllNodeNames()
    buses, volts, loading = np.array([node.partition(".")[0] for node in nodes]), [], defaultdict(float)
    for _ in range(24):
        dss.Solution.Solve()
        volts.append(dss.Circuit.AllBusMagPu())
        for name, percent in zip(dss.PDElements.AllNames(), dss.PDElements.AllPctNorm(), strict=True):
            owner = name.partition(".")[2].partition("_")[0]
            owner = owner[:-1] if f"{owner[:-1]}_lv" in buses else owner  # a unit of a bank
            loading[owner] = max(loading[owner], percent / 100)
    volts, owners = np.array(volts), np.array([bus.partition("_")[0] for bus in buses])
    outside, hours = (volts < 0.95 - 1e-5) | (volts > 1.05 + 1e-5), defaultdict(float)
    for load in dss.Loads:
        bus = dss.CktElement.BusNames()[0].partition(".")[0]
        hours[bus.partition("_")[0]] += 365 * load.NumCust() * outside[:, buses == bus].any(axis=1).sum()
    return {
        owner: {
            "lowest": volts[:, owners == owner].min(),
            "highest": volts[:, owners == owner].max(),
            "within": not outside[:, owners == owner].any(),
            "loading": loading[owner],
            "customer_hours": hours[owner],
        }
        for owner in dict.fromkeys(owners.tolist())
    }
