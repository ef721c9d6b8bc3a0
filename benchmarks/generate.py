"""Seeded, invented feeders of any size."""

from typing import NamedTuple

import numpy as np

_HEAD = """\
Clear
Set DefaultBaseFrequency=60
New Circuit.generated bus1=b0 basekv=12.47 pu=1.02 r1=0.001 x1=0.01 r0=0.001 x0=0.01
New Linecode.even nphases=3 r1=0.3 x1=0.4 r0=0.6 x0=1.2 c1=10 c0=4 units=km
New Linecode.uneven nphases=3 units=km rmatrix=[0.40|0.10 0.41|0.09 0.10 0.40] xmatrix=[0.67|0.31 0.65|0.24 0.26 0.66]
~ cmatrix=[9|-3 10|-1 -2 9]
New Linecode.single nphases=1 units=km rmatrix=[0.8] xmatrix=[0.8] cmatrix=[7]""".splitlines()
_TAIL = ["Set voltagebases=[12.47]", "Calcvoltagebases"]


def elements(seed: int, buses: int, balanced: bool = True, loops: int = 0) -> list[str]:
    """Lines and loads, one a line. Whatever the size, the feeder is 15 km long and sags by about 8 %."""
    rng = np.random.default_rng(seed)
    parents = [0] + [
        int(rng.integers(max(k - 3, 0), k) if rng.random() < 0.8 else rng.integers(k)) for k in range(1, buses)
    ]
    phase = [0] * buses  # 0 for all three
    for k in range(1, buses):
        lateral = not balanced and k > buses // 3 and rng.random() < 0.1
        phase[k] = phase[parents[k]] or int(rng.integers(1, 4)) * lateral
    kw, km = rng.uniform(0.2, 1.0, buses) * (rng.random(buses) < 0.7), rng.uniform(0.2, 1.0, buses)
    kw[0], kw[-1] = 0.0, 1.0
    reach = np.zeros(buses)
    for k in range(1, buses):
        reach[k] = reach[parents[k]] + km[k]
    km *= 15 / reach.max()
    flow, drop = kw * np.where(phase, 3, 1), np.zeros(buses)
    for k in range(buses - 1, 0, -1):
        flow[parents[k]] += flow[k] / (3 if phase[k] and not phase[parents[k]] else 1)
    for k in range(1, buses):
        drop[k] = drop[parents[k]] + flow[k] * km[k] * (1.2 if phase[k] else 0.5) / 12.47**2 / 1e3
    kw *= 0.08 / drop.max()

    lines = []
    for k in range(1, buses):
        node = f".{phase[k]}" * bool(phase[k])
        code = "single phases=1" if phase[k] else "even" if balanced else "uneven"
        lines.append(
            f"New Line.l{k} bus1=b{parents[k]}{node} bus2=b{k}{node} linecode={code} length={km[k]:.6g} units=km"
        )
        if kw[k]:
            rating = "phases=1 kv=7.2" if phase[k] else f"kv=12.47 conn={rng.choice(['wye', 'delta'])}"
            power = f"kw={kw[k]:.6g} pf={rng.uniform(0.82, 0.95):.3f} model={rng.choice([1, 1, 2, 5])}"
            lines.append(f"New Load.d{k} bus1=b{k}{node} {rating} {power} vminpu=0.7 vmaxpu=1.3")
    for k in range(loops):
        a, b = rng.choice([bus for bus in range(buses) if not phase[bus]], 2, replace=False)
        lines.append(f"New Line.tie{k} bus1=b{a} bus2=b{b} linecode=even length={3 * km.mean():.6g} units=km")
    return lines


def script(lines: list[str]) -> str:
    return "\n".join([*_HEAD, *lines, *_TAIL, ""])


def feeder(seed: int, buses: int, balanced: bool = True, loops: int = 0) -> str:
    return script(elements(seed, buses, balanced, loops))


class _Conductor(NamedTuple):
    """An invented conductor, with its ohms a km in the positive sequence."""

    name: str
    phases: int
    r: float
    x: float
    amps: float

    @property
    def drop_ohms(self) -> float:
        """The volts that a km drops for each amp of active current, at the loads' power factor."""
        return self.r + self.x * _KVAR_PER_KW

    def line_code(self, earth_return: float) -> str:
        """The zero-sequence impedance is `earth_return` times the positive-sequence one."""
        zero = f"r0={self.r * earth_return:.4g} x0={self.x * earth_return:.4g}"
        return (
            f"New Linecode.{self.name} nphases={self.phases} r1={self.r} x1={self.x} {zero} c1=0 c0=0 units=km "
            f"normamps={self.amps} emergamps={1.25 * self.amps:g}"
        )


_KV, _SOURCE_PU, _POWER_FACTOR = 12.47, 1.04, 0.92
_KVAR_PER_KW = float(np.tan(np.arccos(_POWER_FACTOR)))
_PEAK_KW, _HOUSE_KW = 7000.0, 0.55  # of the feeder, and of a house on average, at the feeder's peak
_PEAK_HOUR, _SHAPE_AT_PEAK = 19.5, 0.45  # so the snapshot has 2.2 times the load of the day's peak
_TRUNK_DROP_PU = 0.086  # by the linear estimate; the losses and the laterals take the far primary on to 0.94 pu
_WEAK_EVERY = 25  # services; the others' secondaries drop about 1 %
_PRIMARY_CUSTOMERS = 24
_TRUNK = (_Conductor("trunk_heavy", 3, 0.13, 0.37, 600), _Conductor("trunk_light", 3, 0.3, 0.41, 340))
_LATERAL = (_Conductor("lateral_heavy", 1, 0.9, 0.8, 200), _Conductor("lateral_light", 1, 1.6, 0.85, 140))
_SECONDARY = {
    phases: tuple(
        _Conductor(f"{name}_{mm2}", phases, r, 0.1, amps)
        for mm2, r, amps in ((16, 1.9, 85), (35, 0.87, 140), (70, 0.44, 210), (120, 0.25, 300), (240, 0.13, 460))
    )
    for phases, name in ((2, "triplex"), (3, "quadruplex"))
}
_KVAS = {2: (10, 15, 25, 37.5, 50), 3: (30, 45, 75, 112.5)}  # by the phases of the secondary
_SHAPES = {  # the share of the load that is always there, and then each hump's hour, width and height
    "early_homes": (0.3, (7, 1.2, 0.25), (19, 1.8, 0.7)),
    "late_homes": (0.3, (12, 2, 0.15), (20, 1.8, 0.7)),
    "shops": (0.25, (11, 2.5, 0.6), (18, 2.5, 0.7)),
}


def _daily_shapes() -> list[str]:
    hours, lines = np.append(np.arange(1, 97) / 4, _PEAK_HOUR), []
    for name, (floor, *humps) in _SHAPES.items():
        values = floor + sum(height * np.exp(-(((hours - at) / width) ** 2) / 2) for at, width, height in humps)
        listed = " ".join(f"{value:.4f}" for value in np.asarray(values)[:-1] * _SHAPE_AT_PEAK / np.asarray(values)[-1])
        lines.append(f"New Loadshape.{name} npts=96 minterval=15 mult=[{listed}]")
    return lines


class _Export:
    """Gathers the elements of a feeder with secondaries, and counts its nodes."""

    def __init__(self, seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        self.lines: list[str] = []
        self.places: dict[str, tuple[int, float, float]] = {}  # by bus: its place on the trunk, and km east and north
        self.nodes = self._services = 0

    def _bus(self, near: str, phases: int, east_km: float, north_km: float) -> str:
        name, (tap, east, north) = f"n{len(self.places)}", self.places[near]
        self.places[name] = (tap, east + east_km, north + north_km)
        self.nodes += phases
        return name

    def trunk_bus(self, number: int) -> str:
        self.places[f"t{number}"] = (number, 0.0, 0.0)
        self.nodes += 3
        return f"t{number}"

    def span(self, start: str, end: str, nodes: str, conductor: _Conductor, km: float) -> None:
        self.lines.append(
            f"New Line.{start}_{end} bus1={start}{nodes} bus2={end}{nodes} phases={conductor.phases} "
            f"linecode={conductor.name} length={km:.5g} units=km"
        )

    def load(self, name: str, connection: str, peak_kw: float, shape: str) -> None:
        self.lines.append(
            f"New Load.{name} bus1={connection} kw={peak_kw / _SHAPE_AT_PEAK:.5g} pf={_POWER_FACTOR} daily={shape} "
            "vminpu=0.8 vmaxpu=1.2"
        )

    def lateral(self, start: str, phase: int, side: int) -> float:
        """Add a single-phase lateral with its split-phase services. Returns its kW at the peak."""
        rng, bus, kw = self._rng, start, 0.0
        conductor = _LATERAL[rng.integers(len(_LATERAL))]
        for pole in range(2 * int(rng.integers(2, 7))):
            km = rng.uniform(0.05, 0.15)
            previous, bus = bus, self._bus(bus, 1, 0.0, side * km)
            self.span(previous, bus, f".{phase}", conductor, km)
            kw += self.service(bus, phase) if pole % 2 else 0.0
        return kw

    def service(self, primary: str, phase: int | None) -> float:
        """Add a transformer, its secondary and its customers; three-phase if `phase` is None. Returns its peak kW."""
        rng, phases = self._rng, 2 if phase else 3
        nodes, conductors, kva = ".1.2" if phase else ".1.2.3", _SECONDARY[phases], float(rng.choice(_KVAS[phases]))
        self._services += 1
        weak, bus = self._services % _WEAK_EVERY == _WEAK_EVERY // 2, self._bus(primary, phases, 0.005, 0.005)
        windings = (
            f"phases=1 windings=3 buses=[{primary}.{phase} {bus}.1.0 {bus}.0.2] kvs=[7.2 0.12 0.12] "
            f"kvas=[{kva} {kva} {kva}] %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4"
            if phase
            else f"phases=3 windings=2 buses=[{primary} {bus}] conns=[delta wye] kvs=[{_KV} 0.208] "
            f"kvas=[{kva} {kva}] %rs=[0.6 0.6] xhl=3"
        )
        self.lines.append(f"New Transformer.x{self._services} {windings} %noloadloss=0.2")

        each_kw, peak_kw = _HOUSE_KW * (1 if phase else 4), kva * (0.75 if weak else rng.uniform(0.3, 0.65))
        customers_kw = rng.uniform(0.4, 1.6, max(round(peak_kw / each_kw), 2))
        poles = np.array_split(customers_kw * peak_kw / customers_kw.sum(), -(-len(customers_kw) // 4))
        amps = np.cumsum([pole.sum() for pole in poles][::-1])[::-1] * 1e3 / (120 * phases)
        size = next(k for k, conductor in enumerate(conductors) if conductor.amps > amps[0] * (1.15 if weak else 1.6))
        drop_pu = rng.uniform(0.045, 0.07) if weak else rng.uniform(0.004, 0.014)
        km = drop_pu * 120 / (amps.sum() * conductors[size].drop_ohms)
        for pole in poles:
            previous, bus = bus, self._bus(bus, phases, km, 0.0)
            self.span(previous, bus, nodes, conductors[size], km)
            for kw in pole:
                drop_km = rng.uniform(0.01, 0.03)
                meter = self._bus(bus, phases, rng.uniform(-0.005, 0.005), drop_km * rng.choice([-1, 1]))
                self.span(bus, meter, nodes, conductors[rng.integers(2)], drop_km)
                connection = ".1.2 phases=1 conn=delta kv=0.24" if phase else " phases=3 kv=0.208"
                shape = str(rng.choice(["early_homes", "late_homes"])) if phase else "shops"
                self.load(meter, meter + connection, kw, shape)
        return peak_kw


def utility_feeder(seed: int, nodes: int) -> str:
    """An invented feeder like a utility's export, with its secondaries and about this many nodes.

    It poses the same problem at any size. The far primary falls to about 0.94 pu at the day's peak, and one service in
    25 drops over 5 % by itself. Customers on the primary take what the services leave of 7 MW; where the services
    alone take more, from about 30,000 nodes, the trunk is shorter for it, and in the end overloaded.
    """
    export, by_phase, taps_kw = _Export(seed), np.zeros(3), [0.0]
    export.trunk_bus(0)
    while export.nodes < nodes or len(taps_kw) == 1:
        for _ in range(3):  # poles with nothing on them
            export.trunk_bus(len(taps_kw))
            taps_kw.append(0.0)
        bus, phase = export.trunk_bus(len(taps_kw)), int(by_phase.argmin())
        if len(taps_kw) % 12 == 0:
            taps_kw.append(export.service(bus, None))
        else:
            taps_kw.append(export.lateral(bus, phase + 1, side=1 if len(taps_kw) % 8 else -1))
            by_phase[phase] += taps_kw[-1]

    kw, spans = np.array(taps_kw), len(taps_kw) - 1
    if (each_kw := (_PEAK_KW - kw.sum()) / _PRIMARY_CUSTOMERS) > 0:
        for k in range(_PRIMARY_CUSTOMERS):
            tap = 1 + int((k + 0.5) * spans / _PRIMARY_CUSTOMERS)
            export.load(f"primary{k}", f"t{tap} phases=3 kv={_KV}", each_kw, list(_SHAPES)[k % len(_SHAPES)])
            kw[tap] += each_kw
    trunk = [_TRUNK[span >= 0.6 * spans] for span in range(spans)]
    flows_kw = np.cumsum(kw[::-1])[::-1][1:]
    km = _TRUNK_DROP_PU * _KV**2 * 1e3 / (flows_kw @ [conductor.drop_ohms for conductor in trunk])
    for span, conductor in enumerate(trunk):
        export.span(f"t{span}", f"t{span + 1}", "", conductor, km)

    return "\n".join(
        [
            f"! An invented feeder, generated from the seed {seed}.",
            "Clear",
            "Set DefaultBaseFrequency=60",
            f"New Circuit.generated bus1=t0 basekv={_KV} pu={_SOURCE_PU} r1=0.001 x1=0.01 r0=0.001 x0=0.01",
            *(conductor.line_code(2.5) for conductor in _TRUNK),
            *(conductor.line_code(1) for conductor in (*_LATERAL, *_SECONDARY[2], *_SECONDARY[3])),
            *_daily_shapes(),
            *export.lines,
            f"Set voltagebases=[{_KV} 0.208]",
            "Calcvoltagebases",
            *(
                f"SetBusXY bus={bus} x={1e3 * (tap * km + east):.0f} y={1e3 * north:.0f}"
                for bus, (tap, east, north) in export.places.items()
            ),
            "",
        ]
    )
