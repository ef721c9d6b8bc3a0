"""Fit the La Guayaquil feeder to the paper's base case, and write dss_models/la_guayaquil/.

    python tools/reconstruct_la_guayaquil.py

The layout and the loads' relative sizes are invented. Three numbers are fitted, with plain OpenDSS: the total
kW, the total kvar and the town's share of the load. No scenario result is used.
"""

import math
from collections.abc import Sequence
from pathlib import Path

from opendssdirect import dss
from scipy.optimize import fsolve

SOURCE_KW, SOURCE_PF, LOWEST_KV = 3300.0, 0.89, 11.3
SPACING_M = 1.3
# Typical ACSR data: ohm/km at 50 C, geometric mean radius in m, amps.
CONDUCTORS = {
    "266.8": (0.239, 0.00661, 460),
    "4/0": (0.368, 0.00248, 340),
    "1/0": (0.696, 0.00136, 230),
    "#2": (1.050, 0.00127, 180),
}
# From bus, bearing in degrees, conductor, spans in km. The first four make up the trunk, buses 1 to 26.
RUNS = [
    (1, 10, "266.8", [1.5, 0.8, 0.7, 0.7, 0.7, 0.8, 0.8]),
    (8, -12, "4/0", [1.2] * 3),
    (11, 14, "1/0", [1.2] * 4 + [1.4]),
    (16, -8, "#2", [1.4] * 8 + [1.5, 1.5]),
    (3, 100, "1/0", [0.6, 0.5, 0.5]),
    (5, -80, "1/0", [0.6, 0.5, 0.5, 0.6]),
    (7, 85, "#2", [0.5, 0.6, 0.6]),
    (11, -85, "#2", [1.1, 1.0, 1.2]),
    (14, 70, "1/0", [1.2, 1.2, 1.0, 1.1]),
    (18, -65, "#2", [1.3, 1.2, 1.2]),
    (20, 95, "#2", [1.1, 1.3]),
    (23, -80, "#2", [1.2, 1.4]),
]
TOWN = {2: 4, 3: 5, 4: 6, 6: 6, 8: 4, 28: 5, 29: 4, 31: 5, 32: 4, 33: 3, 35: 4, 36: 3}
COUNTRY = {
    10: 2, 12: 3, 13: 2, 16: 3, 17: 2, 19: 5, 22: 2, 24: 2, 26: 4, 38: 2, 39: 5, 41: 2, 43: 6, 45: 2, 46: 5,
    48: 4, 49: 1, 50: 3,
}  # fmt: skip
HEADER = f"""\
! La Guayaquil feeder (Balzar, Ecuador): a RECONSTRUCTION, not the utility's data.
! From C. Carreno and J. Aviles, Revista Ingenio 5(1), 2022, doi:10.29166/ingenio.v5i1.3578, which gives
! no line or load table. Taken from it: 50 buses, 49 lines, 30 balanced loads, a 30 km trunk, the four
! conductor sizes, 13.8 kV nominal, 13.2 kV at the source, and 3.3 MW at power factor {SOURCE_PF}.
! Assumed: a lowest voltage of {LOWEST_KV} kV. Invented: the layout, the coordinates and each load's share.
! Written by tools/reconstruct_la_guayaquil.py; see docs/paper.md."""


def code(size: str) -> str:
    return "acsr_" + size.replace(".", "_").replace("/", "_").lstrip("#")


def layout() -> tuple[list[str], dict[int, tuple[float, float]]]:
    lines, places = [], {1: (0.0, 0.0)}
    for bus, bearing, size, spans in RUNS:
        for k, km in enumerate(spans):
            new, angle = len(places) + 1, math.radians(bearing + 9 * (-1) ** k)
            places[new] = (places[bus][0] + km * math.cos(angle), places[bus][1] + km * math.sin(angle))
            lines.append(f"New Line.{bus}_{new} bus1={bus} bus2={new} linecode={code(size)} length={km} units=km")
            bus = new
    return lines, places


def model(fit: Sequence[float], digits: int) -> list[str]:
    kw, kvar, town_share = fit
    commands = ["Clear", "Set DefaultBaseFrequency=60"]
    commands.append("New Circuit.la_guayaquil bus1=1 basekv=13.8 pu=(13.2 13.8 /) r1=0 x1=1e-5 r0=0 x0=1e-5")
    for size, (r, radius, amps) in CONDUCTORS.items():
        x = 2 * math.pi * 60 * 2e-4 * math.log(SPACING_M / radius)
        impedances = f"r1={r} x1={x:.4f} r0={r} x0={x:.4f} c1=0 c0=0"
        commands.append(f"New Linecode.{code(size)} nphases=3 {impedances} units=km normamps={amps}")
    commands += layout()[0]
    shares = {bus: town_share * size / sum(TOWN.values()) for bus, size in TOWN.items()}
    shares |= {bus: (1 - town_share) * size / sum(COUNTRY.values()) for bus, size in COUNTRY.items()}
    for bus, share in sorted(shares.items()):
        power = f"kw={kw * share:.{digits}f} kvar={kvar * share:.{digits}f}"
        commands.append(f"New Load.{bus} bus1={bus} kv=13.8 {power} vminpu=0.6 vmaxpu=1.4")
    return [*commands, "Set voltagebases=[13.8]", "Calcvoltagebases"]


def misfit(fit: Sequence[float]) -> list[float]:
    for command in [*model(fit, 10), "set tolerance=1e-10 maxiterations=100", "solve"]:
        dss(command)
    kw, kvar = dss.Circuit.TotalPower()
    lowest_kv = min(dss.Circuit.AllBusMagPu()) * 13.8
    return [-kw / SOURCE_KW - 1, -kw / math.hypot(kw, kvar) - SOURCE_PF, lowest_kv / LOWEST_KV - 1]


def main() -> None:
    fit = fsolve(misfit, [3000.0, 1400.0, 0.6], epsfcn=1e-8)
    print(f"Loads: {fit[0]:.0f} kW, {fit[1]:.0f} kvar, {fit[2]:.1%} in town. Misfit: {misfit(fit)}")
    folder = Path(__file__).parents[1] / "dss_models" / "la_guayaquil"
    master = [HEADER, *model(fit, 2), "Buscoords buscoords.csv", ""]
    (folder / "master.dss").write_text("\n".join(master), encoding="utf-8", newline="\n")
    places = "".join(f"{bus},{x:.3f},{y:.3f}\n" for bus, (x, y) in layout()[1].items())
    (folder / "buscoords.csv").write_text(places, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()
