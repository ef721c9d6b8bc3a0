"""Per-phase impedances of balanced elements, from their ratings: none of OpenDSS's matrices is used."""

import cmath
import math

from harness.model.arrays import Array
from harness.model.feeder.circuit import Nameplate
from harness.model.feeder.network import PHASES, Branch
from harness.opendss.compiled import Compiled


def nameplate(compiled: Compiled, branch: Branch) -> Nameplate | None:
    """None if the element is not a balanced three-phase one. A line must be the active one."""
    if branch.phases != 3 or sorted(branch.nodes[0][:3]) != list(PHASES):
        return None
    if not branch.intact and all(branch.conducts):
        return None  # only some phases are open
    shunt = len(branch.nodes) == 1 or len(set(branch.nodes[1])) == 1
    if not shunt and branch.nodes[0][:3] != branch.nodes[1][:3]:
        return None
    if branch.kind == "line" and not shunt:
        return _line(compiled, branch)
    if not branch.intact:
        return Nameplate(None)
    if branch.kind == "transformer":
        return _transformer(compiled, branch)
    z = _lumped_ohms(compiled, branch) if branch.kind in ("capacitor", "reactor") else None
    if z is None:
        return None
    return Nameplate(None, 1 / z) if shunt else Nameplate(z)


def _positive_sequence(matrix: Array) -> float | None:
    values = matrix.tolist()
    own, mutual = values[:2]
    transposed = all(abs(value - (mutual if k % 4 else own)) <= 1e-9 * abs(own) for k, value in enumerate(values))
    return float(own - mutual) if transposed else None


def _line(compiled: Compiled, branch: Branch) -> Nameplate | None:
    lines, hertz = compiled.dss.Lines, compiled.dss.Solution.Frequency()
    scale = hertz / float(compiled.dss.Properties.Value("basefreq"))
    r, x, c = (_positive_sequence(m) for m in (lines.RMatrix(), lines.XMatrix(), lines.CMatrix()))
    if r is None or x is None or c is None:
        return None
    charging = 2j * math.pi * hertz * c * 1e-9 * branch.length
    if not branch.intact:
        return Nameplate(None, charging * branch.conducts[0], charging * branch.conducts[1])
    return Nameplate(complex(r, x * scale) * branch.length, charging / 2, charging / 2)


def _transformer(compiled: Compiled, branch: Branch) -> Nameplate | None:
    if len(branch.buses) != 2 or branch.nodes[0][:3] != PHASES:
        return None
    name, kv, delta = branch.full_name, branch.winding_kv, branch.winding_delta
    mva = compiled.numbers(name, "kvas")[0] / 1e3
    transformer = compiled.dss.Transformers
    transformer.Name(branch.name)
    tapped, percent_r = [], 0.0
    for k in range(2):
        transformer.Wdg(k + 1)
        tapped.append(kv[k] * transformer.Tap())
        percent_r += transformer.R()
    z = complex(percent_r, transformer.Xhl()) / 100 * tapped[0] ** 2 / mva
    core = complex(compiled.number(name, "%noloadloss"), -compiled.number(name, "%imag")) / 100 * mva / tapped[1] ** 2
    # OpenDSS's anti-float reactance, at the winding ends that are not grounded.
    ppm = compiled.number(name, "ppm_antifloat") * 1e-6
    antifloat = [-1j * ppm * mva / kv[k] ** 2 / (3 if delta[k] else 2) for k in range(2)]
    shift = 0.0
    if delta[0] != delta[1]:  # by default the low side lags
        lags = compiled.query(name, "leadlag").lower() in ("lag", "ansi")
        shift = math.radians(-30 if lags == (kv[0] >= kv[1]) else 30)
    return Nameplate(z, antifloat[0], core + antifloat[1], cmath.rect(tapped[1] / tapped[0], shift))


def _lumped_ohms(compiled: Compiled, branch: Branch) -> complex | None:
    name, omega = branch.full_name, 2 * math.pi * compiled.dss.Solution.Frequency()
    delta = compiled.query(name, "conn").lower().startswith(("d", "ll"))
    if branch.kind == "reactor":
        z = complex(compiled.number(name, "r"), compiled.number(name, "x"))
        given = compiled.dss.Element.ToJSON().lower()  # a matrix that was never set reads as stray memory
        if 'matrix":' in given.replace(" ", "") or compiled.number(name, "rp"):
            return None
        z1 = complex(*compiled.numbers(name, "z1")[:2])
        return (z1 or z) / (3 if delta else 1) or None
    columns = (compiled.numbers(name, prop) for prop in ("cuf", "r", "xl", "states"))
    steps = zip(*columns, strict=False)
    y = sum(1 / complex(r, xl - 1e6 / (omega * uf)) for uf, r, xl, on in steps if on and uf)
    return 1 / (y * (3 if delta else 1)) if y else complex(math.inf)
