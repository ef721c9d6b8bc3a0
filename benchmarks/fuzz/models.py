"""Draw a small feeder with random loads, shapes, generation, storage, regulators and capacitor banks."""

import random
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.fuzz.properties import CHOICES

_MODES = ("yearly", "daily", "duty")
_FEEDER = """new linecode.oh nphases=3 r1=0.35 x1=0.42 r0=0.7 x0=1.3 c1=9 c0=4 units=km normamps=400
new line.l1 bus1=s bus2=a linecode=oh length=2 units=km
new line.l2 bus1={regulated} bus2=b linecode=oh length=3 units=km
new line.l3 bus1=b bus2=c linecode=oh length=3 units=km"""
_CURVES = {
    "efficiency": ((0.1, 0.5, 1.0), (0.88, 0.95, 0.97)),
    "heat": ((0, 25, 75), (1.15, 1.0, 0.8)),
    "voltvar": ((0.5, 0.95, 0.99, 1.01, 1.05, 1.5), (0.6, 0.6, 0, 0, -0.6, -0.6)),
    "voltwatt": ((0.5, 1.0, 1.1, 1.5), (1, 1, 0.2, 0.2)),
    "wattpf": ((0, 0.5, 1), (-1, -0.98, -0.9)),
    "wattvar": ((0, 0.5, 1), (0, -0.1, -0.3)),
}
_SWITCHING = (
    "type=voltage onsetting=115..118 offsetting=122..125",
    "type=current onsetting=40..70 offsetting=10..25",
    "type=kvar onsetting=200..400 offsetting=-500..-350",
    "type=time onsetting=6|9|20 offsetting=3|17|22",
    "type=pf onsetting=0.9..0.96 offsetting=-0.9..-0.8",
)
# Far tighter than OpenDSS's own, so that an inverter comes to rest on its curve.
_CLOSELY = "voltagechangetolerance=1e-6 varchangetolerance=1e-5 activepchangetolerance=1e-5"


@dataclass(frozen=True)
class Model:
    lines: tuple[str, ...]
    files: dict[str, bytes]
    mode: str  # that the script ends by setting, if any
    step_h: float

    def write(self, folder: Path) -> Path:
        for name, content in self.files.items():
            (folder / name).write_bytes(content)
        master = folder / "Master.dss"
        master.write_text("\n".join([*self.lines, f"set mode={self.mode}" if self.mode else "", ""]), encoding="utf-8")
        return master


def draw(seed: int) -> Model:
    return _Draft(seed).model()


class _Draft:
    def __init__(self, seed: int) -> None:
        self._rng = random.Random(seed)
        self._lines: list[str] = []
        self._files: dict[str, bytes] = {}
        self._names: dict[str, list[str]] = {}
        self._slot = self._rng.choice(("yearly", *_MODES))  # through which most elements are given their shapes

    def _chance(self, share: float) -> bool:
        return self._rng.random() < share

    def _filled(self, text: str, **given: str) -> str:
        rng = self._rng
        pools = {"shape": ("day", "sun", "other", "net"), "kw_shape": ("metered",)}
        text = re.sub(r"\{(\w+)\}", lambda m: given.get(m[1]) or rng.choice(pools.get(m[1]) or self._names[m[1]]), text)
        text = re.sub(r"(?<==)[^\s\[]+\|\S+", lambda m: rng.choice(m[0].split("|")), text)
        return re.sub(r"(-?[\d.]*\d)\.\.(-?[\d.]+)", lambda m: f"{rng.uniform(float(m[1]), float(m[2])):.5g}", text)

    def _extras(self, kind: str, most: int) -> str:
        return " ".join(self._rng.sample(CHOICES[kind], self._rng.randint(0, min(most, len(CHOICES[kind])))))

    def _new(self, kind: str, name: str, settings: str, most: int = 3, **given: str) -> None:
        earlier = self._names.setdefault(kind, [])
        like = f"like={earlier[-1]} " if earlier and not kind.endswith(("shape", "curve")) and self._chance(0.2) else ""
        if like and kind == "capacitor":  # OpenDSS loses count of the steps of a copy, and its control then sticks
            like, most = "" if any("numsteps" in line for line in self._lines) else like, 0
        self._lines.append(self._filled(f"new {kind}.{name} {like}{settings} {self._extras(kind, most)}", **given))
        earlier.append(name)

    def _name(self, stem: str) -> str:
        return f"{stem}.1" if self._chance(0.1) else stem

    def _file(self, rows: list[list[float]], form: str) -> str:
        name = f"data{len(self._files)}.{form[:3]}"
        text = "".join(",".join(f"{value:g}" for value in row) + "\n" for row in rows).encode()
        self._files[name] = (
            text if form == "csvfile" else np.array(rows, "<f4" if form == "sngfile" else "<f8").tobytes()
        )
        return name

    def _table(self, kind: str, name: str, columns: dict[str, list[float]], first: str = "", last: str = "") -> None:
        """A shape or a curve, whose points are given in one of the ways that OpenDSS takes."""
        rng, rows = self._rng, [list(row) for row in zip(*columns.values(), strict=True)]
        form = rng.choice(("inline", "inline", "inline", "arrays", "csvfile", "sngfile", "dblfile"))
        if form == "csvfile" and "qmult" in columns:
            points = f"pqcsvfile={self._file(rows, form)}"
        elif form.endswith("file") and "qmult" not in columns:
            points = f"{form}={self._file(rows, form)}"
        elif form == "arrays":
            file = self._file(rows, "csvfile")
            points = " ".join(f"{key}=(file={file} col={k})" for k, key in enumerate(columns, 1))
        else:
            points = " ".join(f"{key}=[{' '.join(f'{v:g}' for v in values)}]" for key, values in columns.items())
        settings = f"npts={len(rows)} {first} {points} {last}"
        if "hour" not in columns and self._chance(0.05):  # OpenDSS crashes as it copies a shape's hours
            self._new(kind, f"{name}_first", settings, 0)
            settings = f"like={name}_first"
        self._new(kind, name, settings, 1 if not last and self._chance(0.5) else 0)

    def _shape(self, name: str, low: float, high: float, kind: str = "loadshape", last: str = "") -> None:
        rng = self._rng
        count, hours = rng.choice(((6, 4), (8, 3), (12, 1), (12, 2), (5, 2), (9, 0.5), (24, 1)))
        columns: dict[str, list[float]] = {}
        first = rng.choice((f"interval={hours}", f"minterval={hours * 60}", f"sinterval={hours * 3600}"))
        if self._chance(0.12):
            first, start = "interval=0", 0 if self._chance(0.85) else 1
            columns["hour"] = [start, *sorted(rng.sample(range(2, 24), min(count, 12) - 2)), 24]
        count = len(columns.get("hour", range(count)))
        key = {"tshape": "temp", "priceshape": "price"}.get(kind) or rng.choice(("mult", "mult", "pmult"))
        columns[key] = [
            round(max(rng.uniform(low, high), 0 if name == "sun" else low), 4) + 0.00003 for _ in range(count)
        ]
        if kind == "loadshape" and self._chance(0.6 if name in ("metered", "cvr") else 0.2):
            columns["qmult"] = [round(rng.uniform(0, high / 2), 4) * self._chance(0.8) for _ in range(count)]
        self._table(kind, name, columns, first, last)

    def _data(self) -> None:
        for name, low, high in (
            ("day", 0.3, 1.1),
            ("sun", -0.3, 1.05),
            ("other", 0.2, 1),
            ("net", -1.2, 1),
            ("cvr", 0.5, 2),
        ):
            self._shape(name, low, high)
        self._shape("metered", 100, 900, last="useactual=yes")
        self._shape("supply", 0.98, 1.02, last="useactual=no")
        self._shape("supply_kv", 7.1, 7.4, last="useactual=yes")
        self._shape("weather", 5, 60, "tshape")
        self._shape("tariff", 10, 50, "priceshape")
        self._lines.append("new loadshape.signal npts=4 interval=6 mult=[0 1 1 0]")
        self._table("growthshape", "growth", {"year": [0, 2, 4], "mult": [1.03, 1.02, 1.04]})
        for name, (xs, ys) in _CURVES.items():
            self._table("xycurve", name, {"xarray": list(xs), "yarray": list(ys)})

    def _connection(self) -> str:
        bus, (first, second) = self._rng.choice("bc"), self._rng.sample("123", 2)
        return self._rng.choice(
            (
                *[f"phases=3 bus1={bus} kv=12.47 conn=wye"] * 4,
                f"phases=3 bus1={bus} kv=12.47 conn=delta",
                f"phases=1 bus1={bus}.{first} kv=7.2 conn=wye",
                f"phases=1 bus1={bus}.{first}.{second} kv=12.47 conn=delta",
                f"phases=2 bus1={bus}.{first}.{second} kv=12.47 conn=wye",
            )
        )

    def _regulators(self) -> None:
        phases = ("",) if self._chance(0.7) else (".1", ".2", ".3")
        for node in phases:
            name, kv = self._name(f"r{node[1:]}"), 7.2 if node else 12.47
            self._lines.append(
                f"new transformer.{name} phases={1 if node else 3} windings=2 buses=[a{node} ar{node}] kvs=[{kv} {kv}] "
                "kvas=[9000 9000] xhl=0.05 %loadloss=0.01"
            )
            settings = f"transformer={name} winding=2 vreg=119..124 band=2..3 ptratio=60 ctprim=200"
            self._new("regcontrol", name, settings, 3, remote=f"b{node}")

    def _banks(self) -> None:
        self._lines.append("makebuslist")  # for vbus
        for bus in self._rng.sample("bc", self._rng.choice((1, 1, 2))):
            name = self._name(f"k{bus}")
            if self._chance(0.05):  # with a delta connection or with steps, a matrix corrupts OpenDSS's memory
                self._lines.append(f"new capacitor.{name} bus1={bus} kv=12.47 cmatrix=[6|-1,6|-1,-1,6]")
            else:
                self._new("capacitor", name, f"bus1={bus} phases=3 kv=12.47 kvar=200..450", 1, own_bus=bus)
            if self._chance(0.8):
                sensor = f"element=line.{'l2' if bus == 'b' else 'l3'} terminal=1|2 ptratio=60 ctratio=1"
                self._new("capcontrol", name, f"capacitor={name} {sensor} {self._rng.choice(_SWITCHING)}", 2)

    def _generation(self) -> None:
        slot = self._slot
        for k in range(self._rng.choice((0, 0, 0, 1, 1, 2))):
            self._new(
                "pvsystem", self._name(f"p{k}"), f"{self._connection()} pmpp=600..1500 kva=700..1400 {slot}=sun", 4
            )
        for k in range(self._rng.choice((0, 0, 0, 0, 0, 1, 1, 2))):
            self._new("generator", self._name(f"g{k}"), f"{self._connection()} kw=300..1500 pf=1 {slot}=sun|other")
        for k in range(self._rng.choice((1, 1, 2)) if self._chance(0.2) else 0):
            self._new("storage", self._name(f"s{k}"), f"{self._connection()} kwrated=400 kva=450 kwhrated=2000")
        for k in range(2 if self._chance(0.08) else 0):
            self._new("isource", f"i{k}", "bus1=c amps=5..20", 2, own_bus="c")
        if "storage" in self._names and self._chance(0.3):
            self._new("storagecontroller", "sc", "element=line.l1 terminal=1 kwtarget=900..1500")
        if "pvsystem" in self._names and self._chance(0.3):
            pv = self._names["pvsystem"][0]
            if self._chance(0.85):
                settings = f"mode=voltvar vvc_curve1=voltvar voltwatt_curve=voltwatt {_CLOSELY}"
                self._new("invcontrol", "ic", settings, 2, pv=pv)
            else:
                self._new("expcontrol", "ec", "", 3, pv=pv)

    def model(self) -> Model:
        rng, regulated = self._rng, self._chance(0.45)
        self._lines += ["clear", self._filled("new circuit.t bus1=s basekv=12.47 pu=1..1.04 mvasc3=300 mvasc1=280")]
        self._data()
        if self._chance(0.25):
            self._lines.append(self._filled(f"edit vsource.source {self._extras('vsource', 3)}"))
        self._lines += _FEEDER.format(regulated="ar" if regulated else "a").split("\n")
        if regulated:
            self._regulators()
        self._new("load", "main", f"bus1=b kv=12.47 kw=900..1500 pf=0.92 vminpu=0.8 {self._slot}=day|day|net", 0)
        for k in range(rng.randint(1, 3)):
            shape = f"{self._slot}={{shape}}" if self._chance(0.8) else ""
            self._new("load", self._name(f"d{k}"), f"{self._connection()} kw=150..600 {shape}", 4)
        if self._chance(0.4):
            self._banks()
        self._generation()
        self._lines += ["set voltagebases=[12.47]", "calcvoltagebases"]
        if options := self._extras("set", 2):
            self._lines.append(self._filled(f"set {options}"))
        mode = rng.choice(("", "", self._slot, self._slot, self._slot, rng.choice(_MODES)))
        return Model(tuple(self._lines), self._files, mode, rng.choice((1.0, 1.0, 0.5)))
