"""Read sources, loads and generation out of a solved feeder."""

import cmath
import math
from collections.abc import Callable, Sequence

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.circuit import Source
from harness.model.feeder.loads import FIXED_KVAR_MODELS, Law, Load, generator_law, load_law
from harness.model.feeder.network import PHASES, SQRT3
from harness.model.plans.commands import quoted
from harness.opendss.compiled import VARIABLE, Compiled, complexes, each
from harness.opendss.read.drivers import DriverReader, year_growth
from harness.opendss.state import holds_voltage

NodeReader = Callable[[], Array]  # the active element's nodes
DEFAULT_LOAD_KV = 12.47
_DEFAULT_LOAD_V = 7200.0  # what OpenDSS uses, in place of 12,470 / sqrt(3), until a load's connection is given


def primitive(compiled: Compiled) -> Array:
    y = complexes(compiled.dss.CktElement.YPrim())
    size = math.isqrt(len(y))
    return y.reshape(size, size).T.copy()  # OpenDSS stores by column


def read_sources(compiled: Compiled, nodes_of: NodeReader, unmodelled: list[str]) -> list[Source]:
    dss, sources = compiled.dss, []
    for name in [*compiled.enabled("vsource"), *compiled.enabled("isource")]:
        if not math.isclose(hertz := compiled.number(name, "frequency"), dss.Solution.Frequency()):
            unmodelled.append(f"{name}, with frequency={hertz:g}")
        phases, angle = int(compiled.number(name, "phases")), math.radians(compiled.number(name, "angle"))
        turn = {"p": -1, "n": 1, "z": 0}[compiled.query(name, "sequence").lower()[0]]
        unit = np.array([cmath.rect(1, angle + turn * 2 * math.pi * k / phases) for k in range(phases)])
        if name.startswith("isource"):
            amps = unit * compiled.number(name, "amps")
            dss.Circuit.SetActiveElement(name)
            y = np.zeros((2 * phases, 2 * phases), complex)
            sources.append(Source(name, nodes_of(), y, np.concatenate([amps, -amps]), phases))
            continue
        emf = unit * compiled.number(name, "basekv") * compiled.number(name, "pu") * 1e3
        emf /= 2 * math.sin(math.pi / phases) if phases > 1 else 1
        z1 = complex(*compiled.numbers(name, "z1"))
        dss.Circuit.SetActiveElement(name)
        y, nodes = primitive(compiled), nodes_of()
        balanced = turn == -1 and tuple(dss.CktElement.NodeOrder()) == (*PHASES, 0, 0, 0)
        sources.append(
            Source(
                name=name,
                nodes=nodes,
                y=y,
                norton_a=y[:, :phases] @ emf,
                phases=phases,
                emf_v=complex(emf[0]),
                z1_ohm=z1 if balanced else None,
            )
        )
    return sources


def phase_pairs(
    nodes: Array | Sequence[int], phases: int, delta: bool, kv: float
) -> tuple[list[tuple[int, int]], float]:
    pairs = [(int(nodes[k]), int(nodes[(k + 1) % len(nodes)] if delta else nodes[-1])) for k in range(phases)]
    return pairs, kv * 1e3 / (SQRT3 if phases in (2, 3) and not delta else 1.0)


def read_loads(
    compiled: Compiled, nodes: Sequence[Sequence[int]], unmodelled: list[str], drivers: DriverReader | None
) -> list[Load]:
    """`nodes` are by load. Without `drivers`, at the power that they have in this snapshot."""
    dss, loads = compiled.dss, []
    multiplier, growth, in_a_year = dss.Solution.LoadMult(), year_growth(compiled), dss.Solution.Year() != 0
    script = compiled.script
    allocated = "allocateloads" in script.commands or {"allocationfactors", "cfactors"} & set(script.options)
    for load, own_nodes in zip(each(dss.Loads), nodes, strict=True):
        name, phases, model = f"load.{load.Name()}", load.Phases(), int(load.Model())
        if dss.CktElement.IsOpen(1, 0):
            unmodelled.append(f"{name}, which has an open conductor")
        if allocated and model in FIXED_KVAR_MODELS:
            unmodelled.append(f"{name}, whose fixed kvar OpenDSS does not allocate with its kW")
        if in_a_year and load.Growth():
            unmodelled.append(f"{name}, which has a growth shape")
        if own_nodes[-1] and not load.IsDelta() and load.Rneut() >= 0:
            unmodelled.append(f"{name}, whose neutral is grounded through rneut and xneut")
        pairs, base_v = phase_pairs(own_nodes, phases, load.IsDelta(), load.kV())
        rated_va = complex(load.kW(), load.kvar()) * 1e3 / phases
        limits = (float(dss.Properties.Value("vlowpu")), load.Vminpu(), load.Vmaxpu())
        va = rated_va * growth * (multiplier if load.Status() == VARIABLE else 1.0)
        zipv = tuple(load.ZipV()) if model == 8 else ()
        cvr = (load.CVRwatts(), load.CVRvars())
        if load.kV() == DEFAULT_LOAD_KV and not {"kv", "phases", "conn"} & set(compiled.given_to_active()):
            base_v = _DEFAULT_LOAD_V
        driver = 0
        if drivers:
            driver, kva = drivers.load(name)
            va = rated_va = kva * 1e3 / phases
        law = load_law(model, va, base_v, limits, rated_va.imag, cvr, zipv)
        loads += [Load(name, a, b, law, driver) for a, b in pairs]
    return loads


def read_generation(
    compiled: Compiled, nodes_of: NodeReader, unmodelled: list[str], drivers: DriverReader | None
) -> list[Load]:
    """Generators, PV and storage. Without `drivers`, at the output that OpenDSS gave them in this snapshot."""
    dss, volts, loads = compiled.dss, compiled.volts(), []
    for name in [n for kind in ("generator", "pvsystem", "storage") for n in compiled.enabled(kind)]:
        model, inverter = int(compiled.number(name, "model")), not name.startswith("generator")
        if model not in ((1, 2) if inverter else (1, 2, 3, 7)):
            unmodelled.append(f"{name}, with model={model}")
        limited, kv = _limits_its_current(compiled, name), compiled.number(name, "kv")
        v_min, v_max = _constant_power_range(compiled, name)
        delta = compiled.query(name, "conn").lower().startswith(("d", "ll"))
        dss.Circuit.SetActiveElement(name)
        pairs, base_v = phase_pairs(nodes_of(), dss.CktElement.NumPhases(), delta, kv)
        if limited and delta and len(pairs) < 3:
            unmodelled.append(f"{name}, which limits its current and is connected between phases")
        v = np.array([abs(volts[a] - volts[b]) / base_v for a, b in pairs])
        if model == 2:
            share = v**2
        else:
            share = np.minimum(v / v_min, 1.0) if limited else (v / np.clip(v, max(v_min, 1e-3), v_max)) ** 2
        share = share * np.where((model == 2) | (v <= v_min) | (v > v_max), _impedance_share(compiled, name), 1.0)
        dss.Circuit.SetActiveElement(name)
        # OpenDSS turns a model 7 generator's kvar round once its current is limited.
        q_share = np.where((model == 7) & (v < v_min), -share, share)
        power = complex(complexes(dss.CktElement.Powers()).sum()) * 1e3
        va = complex(power.real / (share.sum() or 1.0), power.imag / (q_share.sum() or 1.0))
        driver = 0
        if drivers and not name.startswith("storage"):
            driver, kva = drivers.pv(name) if inverter else drivers.generator(name)
            va = -kva * 1e3 / len(pairs)
        law = generation_law(compiled, name, va, base_v)
        loads += [Load(name, a, b, law, driver) for a, b in pairs]
    return loads


def requested_kvar(compiled: Compiled, name: str) -> float:
    """The kvar that a unit is set to give. OpenDSS reports only what an inverter's other settings leave of them."""
    keys = () if name.startswith("generator") else ("wattpriority", "pfpriority", "varfollowinverter")
    cutting = [key for key in keys if compiled.flag(name, key)]
    compiled.run(f"edit {quoted(name)} {key}=no" for key in cutting)
    kvar = compiled.number(name, "kvar")
    compiled.run(f"edit {quoted(name)} {key}=yes" for key in cutting)
    return kvar


def _limits_its_current(compiled: Compiled, name: str) -> bool:
    return compiled.number(name, "model") == 7 or name.startswith("pvsystem") and compiled.flag(name, "limitcurrent")


def _constant_power_range(compiled: Compiled, name: str) -> tuple[float, float]:
    if holds_voltage(compiled, name):
        return 0.0, 1e3
    return compiled.number(name, "vminpu"), compiled.number(name, "vmaxpu")


def _impedance_share(compiled: Compiled, name: str) -> float:
    """Where a generator or PV system is an impedance, OpenDSS divides a delta's by 3, even if it has only one phase."""
    if name.startswith("storage") or compiled.number(name, "phases") > 1:
        return 1.0
    return 1 / 3 if compiled.query(name, "conn").lower().startswith(("d", "ll")) else 1.0


def generation_law(compiled: Compiled, name: str, va: complex, base_v: float) -> Law:
    """Of one phase, which draws `va`."""
    model, share = compiled.number(name, "model"), _impedance_share(compiled, name)
    if model == 2:
        return load_law(2, va * share, base_v, (0, 0, 2))
    limited_va = (va.conjugate() if model == 7 else va) if _limits_its_current(compiled, name) else None
    law = generator_law(va, base_v, *_constant_power_range(compiled, name), limited_va)
    return law._replace(under_z=law.under_z * share, over=law.over * share)
