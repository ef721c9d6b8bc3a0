"""Seeded, invented feeders of any size."""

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
