"""Invented models with laterals of every sort, and with ties written in every way; and plain OpenDSS's view of them."""

import itertools

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from tests.oracle import session

_CODES = """\
New Linecode.trunk nphases=3 rmatrix=[.3 | .06 .31 | .05 .06 .3] xmatrix=[.7 | .3 .68 | .25 .28 .7] units=km
New Linecode.two nphases=2 rmatrix=[.8 | .1 .82] xmatrix=[.85 | .3 .84] units=km
New Linecode.one nphases=1 r1=.9 x1=.8 r0=.9 x0=.8 units=km
"""
_RANGE = "vminpu=0.6 vmaxpu=1.4"
WAYS_TO_OPEN = {
    "opened": "New Line.{name} {ends} switch=yes\nOpen Line.{name} term=1",
    "opened at its far end": "New Line.{name} {ends} switch=yes\nOpen Line.{name} term=2",
    "disabled": "New Line.{name} {ends} linecode=trunk length=0.4 units=km enabled=no",
    "switch control": "New Line.{name} {ends} switch=yes\nNew SwtControl.{name} switchedobj=line.{name} action=open",
    "normally open": "New Line.{name} {ends}\n~ length=0.01\n"
    "New SwtControl.{name} switchedobj=line.{name} switchedterm=2 normal=open state=open",
    "stub": "New Line.{name} {ends}_open switch=yes",
}


def lateral(kind, name, bus, phase, kw):
    """Return something on one or two phases that hangs from `bus`."""
    a, b = phase, phase % 3 + 1
    head = f"New Line.{name} bus1={bus}.{a} bus2={name}1.{a} phases=1 linecode=one length=2 units=km"
    load = f"New Load.{name} bus1={name}1.{a} phases=1 kv=7.2 kw={kw} pf=0.92 {_RANGE}"
    service = (
        f"New Transformer.{name}t phases=1 windings=3 buses=[{{}}.{a} {name}s.1.0 {name}s.0.2] kvs=[7.2 .12 .12] "
        f"kvas=[{2 * kw} {2 * kw} {2 * kw}] xhl=2 xht=2 xlt=1.4 %rs=[.5 1 1]\n"
        f"New Load.{name}s bus1={name}s.1.2 phases=2 kv=.208 kw={kw} pf=0.95 {_RANGE}"
    )
    return {
        "line": f"{head}\n{load}",
        "load": f"New Load.{name} bus1={bus}.{a} phases=1 kv=7.2 kw={kw} pf=0.9 model=5 {_RANGE}",
        "load between phases": f"New Load.{name} bus1={bus}.{a}.{b} phases=1 conn=delta kv=12.47 kw={kw} {_RANGE}",
        "service transformer": service.format(bus),
        "line with a service and solar": f"{head}\n{service.format(name + '1')}\n"
        f"New PVSystem.{name} bus1={name}1.{a} phases=1 kv=7.2 kva={kw} pmpp={kw / 3:.1f} {_RANGE}",
        "regulator and switched bank": f"New Transformer.{name} phases=1 buses=[{bus}.{a} {name}r.{a}] kvs=[7.2 7.2] "
        f"kvas=[900 900] xhl=0.01 %loadloss=0.001\n"
        f"New RegControl.{name} transformer={name} winding=2 vreg=122 band=2 ptratio=60 r=1 ctprim=50\n"
        f"{head.replace(f'bus1={bus}.', f'bus1={name}r.')}\n{load}\n"
        f"New Capacitor.{name} bus1={name}1.{a} phases=1 kv=7.2 kvar=30\n"
        f"New CapControl.{name} capacitor={name} element=line.{name} type=kvar ptratio=1 ctratio=1 on=25 off=-25",
        "watched line": f"{head}\n{load}\nNew Monitor.{name} element=line.{name}\n"
        f"New Fuse.{name} monitoredobj=line.{name} ratedcurrent=400",
        "two phases with an open-delta bank": f"New Line.{name} bus1={bus}.{a}.{b} bus2={name}1.{a}.{b} phases=2 "
        f"linecode=two length=1.5 units=km\n{load}\n"
        f"New Transformer.{name}a phases=1 buses=[{name}1.{a}.0 {name}s.1.2] kvs=[7.2 .48] kvas=[100 100] xhl=2\n"
        f"New Transformer.{name}b phases=1 buses=[{name}1.{b}.0 {name}s.2.3] kvs=[7.2 .48] kvas=[100 100] xhl=2\n"
        f"New Load.{name}s bus1={name}s phases=3 conn=delta kv=.48 kw=40 {_RANGE}",
        "neutral wire": f"New Line.{name} bus1={bus}.{a}.4 bus2={name}1.{a}.4 phases=2 linecode=two length=1 units=km\n"
        f"New Reactor.{name} phases=1 bus1={bus}.4 r=0.5 x=0\n"
        f"New Load.{name} bus1={name}1.{a}.4 phases=1 kv=7.2 kw={kw} {_RANGE}",
    }[kind]


LATERALS = (
    "line", "load", "load between phases", "service transformer", "line with a service and solar",
    "regulator and switched bank", "watched line", "two phases with an open-delta bank", "neutral wire",
)  # fmt: skip


def feeders(loads_kw, ties, extra=(), second_source="", switched=lambda name: True):
    """Two three-phase trunks, n and s, with a load at each bus. Each 2 km span begins with a switch, such as n2sw."""
    lines = ["Clear", "New Circuit.tied bus1=n0 basekv=12.47 pu=1.03 r1=.05 x1=.3 r0=.05 x0=.3", _CODES]
    if second_source:
        lines.append(f"New Vsource.south bus1=s0 basekv=12.47 r1=.05 x1=.3 r0=.05 x0=.3 {second_source}")
    for side, loads in zip("ns", loads_kw, strict=True):
        for k, kw in enumerate(loads, 1):
            name, near = f"{side}{k}", f"{side}{k - 1}" if k > 1 or second_source else "n0"
            jumper = "switch=yes" if switched(name) else "linecode=trunk length=0.01 units=km"
            lines += [
                f"New Line.{name}sw bus1={near} bus2={name}x {jumper}",
                f"New Line.{name} bus1={name}x bus2={name} linecode=trunk length=2 units=km",
                f"New Load.{name} bus1={name} kv=12.47 kw={kw} pf=0.92 {_RANGE}",
            ]
    lines += [WAYS_TO_OPEN[way].format(name=f"tie{k}", ends=f"bus1={a} bus2={b}") for k, (a, b, way) in enumerate(ties)]
    return "\n".join([*lines, *extra, "Set voltagebases=[12.47 0.48 0.208]", "Calcvoltagebases", ""])


def random_feeders(seed):
    """Most of the laterals are on phase 1, and most of the load is on the north trunk."""
    rng, spans = np.random.default_rng(seed), 5
    ways = rng.permutation(list(WAYS_TO_OPEN))
    ties = [("n5", "s5", ways[0]), ("s2", "n3", ways[1])]
    buses = rng.permutation([f"{side}{k}" for side in "ns" for k in range(1, spans + 1)])
    extra = [
        lateral(kind, f"l{'abcdefghi'[k]}", buses[k], int(rng.choice([1, 1, 1, 2, 3])), int(rng.integers(40, 160)))
        for k, kind in enumerate(LATERALS)
    ]
    loads = rng.integers(200, 600, spans), rng.integers(20, 120, spans)
    return feeders(loads, ties, extra, second_source="pu=1.03" * int(rng.integers(2)))


def phasors(dss):
    return dict(zip(dss.Circuit.AllNodeNames(), np.array(dss.Circuit.AllBusVolts()).view(complex), strict=True))


def seen_by_loads(dss):
    """Return each load's rated kW, and the voltages of its conductors."""
    return {load.Name(): (load.kW(), np.array(dss.CktElement.Voltages()).view(complex)) for load in dss.Loads}


def loops_and_islands(dss):
    """Count them among the buses, with every source joined to one more."""
    index = {name: k for k, name in enumerate(dss.Circuit.AllBusNames())}
    links = {(index[dss.CktElement.BusNames()[0].split(".")[0]], len(index)) for _ in dss.Vsources}
    for _ in itertools.chain(dss.Lines, dss.Transformers):
        ends = sorted({index[name.split(".")[0]] for name in dss.CktElement.BusNames()})
        if len(ends) == 2 and not (dss.CktElement.IsOpen(1, 0) or dss.CktElement.IsOpen(2, 0)):
            links.add(tuple(ends))
    graph = coo_array((np.ones(len(links)), np.array(list(links)).T), shape=(len(index) + 1,) * 2)
    parts = connected_components(graph, directed=False)[0]
    return len(links) - len(index) - 1 + parts, parts - 1


def both_scripts(result, master, folder):
    """Return plain OpenDSS with plan.dss, and with changes.dss."""
    (folder / "plan.dss").write_bytes(result.plan_dss)
    (folder / "changes.dss").write_bytes(result.changes_dss)
    return session(master, folder / "plan.dss"), session(master, folder / "changes.dss")
