"""Read the generation that a native engine has to regulate itself; see `harness.model.feeder.der`."""

from collections.abc import Callable

from harness.model.feeder.circuit import AVERAGE, HIGHEST, LOWEST
from harness.model.feeder.der import Der, Priority, Reference, VarControl, VarMode
from harness.model.feeder.equipment import Generation, InverterControl
from harness.model.feeder.loads import Load
from harness.model.feeder.network import SQRT3, Network
from harness.opendss.compiled import Compiled
from harness.opendss.read.drivers import DriverReader
from harness.opendss.read.injections import generation_law
from harness.opendss.state import holds_voltage

NodeOf = Callable[[str, int], int]  # the circuit's node, from a bus's name and a node's number on it


def phase_choice(word: str) -> int:
    """Which phase a control senses, from OpenDSS's word for it."""
    return int(word) - 1 if word.isdigit() else {"max": HIGHEST, "min": LOWEST, "avg": AVERAGE}[word.lower()[:3]]


class DerReader:
    def __init__(self, compiled: Compiled, network: Network, node_of: NodeOf, drivers: DriverReader) -> None:
        self._compiled, self._network, self._node_of, self._drivers = compiled, network, node_of, drivers
        self.unmodelled: list[str] = []
        self.unmodelled_controls: list[str] = []

    def read(self, every_inverter: bool) -> list[Der]:
        """Those that answer the voltage; with `every_inverter`, also those that a plan could make do so."""
        ders = []
        for unit in self._network.equipment.generation:
            control = self._acting_control(unit)
            if holds_voltage(self._compiled, unit.name):
                ders.append(self._generator(unit))
            elif not unit.name.startswith("generator") and (control or every_inverter):
                ders.append(self._inverter(unit, control))
        return ders

    def _acting_control(self, unit: Generation) -> InverterControl | None:
        control, compiled = unit.control, self._compiled
        if not control or not self._network.controls_on:
            return None
        if control.beyond_us:
            self.unmodelled_controls.append(f"{control.name}, which {control.beyond_us}")
        elif max(compiled.number(unit.name, key) for key in ("%pminnovars", "%pminkvarmax")) > 0:
            self.unmodelled_controls.append(f"{control.name} on {unit.name}, whose kvar limit changes with its output")
        elif control.volt_var[0] and unit.priorities[1]:
            self.unmodelled_controls.append(f"{control.name} on {unit.name}, which gives its power factor priority")
        else:
            return control
        return None

    def _pairs(self, unit: Generation) -> list[tuple[int, int]]:
        bus = self._network.buses[unit.bus].name
        return [(self._node_of(bus, a), self._node_of(bus, b)) for a, b in unit.pairs]

    def _loads(self, unit: Generation, kva: complex) -> tuple[Load, ...]:
        law = generation_law(self._compiled, unit.name, -kva * 1e3 / len(unit.pairs), unit.volts)
        return tuple(Load(unit.name, a, b, law) for a, b in self._pairs(unit))

    def _generator(self, unit: Generation) -> Der:
        compiled, kva = self._compiled, max(*map(abs, unit.most_kvar), 1e-3)
        driver, rated = self._drivers.generator(unit.name)
        # OpenDSS divides a delta's voltage by root 3 even where it has one phase.
        odd = len(unit.pairs) == 1 and compiled.query(unit.name, "conn").lower().startswith(("d", "ll"))
        return Der(
            name=unit.name,
            loads=self._loads(unit, complex(rated.real, kva)),
            driver=driver,
            kva=kva,
            own=VarControl(VarMode.VOLTAGE, compiled.number(unit.name, "vpu"), priority=Priority.BOTH),
            most_kvar_out=unit.most_kvar[0] / kva,
            most_kvar_in=unit.most_kvar[1] / kva,
            sensed=tuple((a, b, unit.volts * (SQRT3 if odd else 1.0)) for a, b in self._pairs(unit)),
            phase=AVERAGE,
        )

    def _inverter(self, unit: Generation, control: InverterControl | None) -> Der:
        compiled, name, kva, solar = self._compiled, unit.name, unit.kva or 1.0, unit.name.startswith("pvsystem")
        if oddity := _oddity(unit):
            self.unmodelled.append(f"{name}, which {oddity}")
        pmpp = compiled.number(name, "pmpp") / kva if solar else 0.0
        most_kw = pmpp * compiled.number(name, "%pmpp") / 100 if solar else 1.0
        watt_bases = {"pavailablepu": 0.0, "pmpppu": pmpp, "pctpmpppu": most_kw, "kvaratingpu": 1.0}
        return Der(
            name=name,
            loads=self._loads(unit, complex(kva, kva)),
            driver=self._drivers.pv(name)[0] if solar else self._drivers.constant(self._storage_kw(name) / kva),
            kva=kva,
            own=_var_control(unit, control),
            most_kvar_out=unit.most_kvar[0] / kva,
            most_kvar_in=unit.most_kvar[1] / kva,
            sensed=self._sensed(unit, control),
            phase=phase_choice(control.phase) if control else AVERAGE,
            solar=solar,
            most_kw=most_kw,
            vars_follow=compiled.flag(name, "varfollowinverter"),
            volt_watt=control.volt_watt if control else ((), ()),
            watt_base=watt_bases[control.watt_axis] if control else 0.0,
            controlled=control is not None,
        )

    def _storage_kw(self, name: str) -> float:
        """Before its inverter's kVA limits them."""
        compiled, state = self._compiled, self._compiled.query(name, "state").lower()
        if state.startswith("i"):
            return compiled.number(name, "kw")
        percent = -compiled.number(name, "%charge") if state.startswith("c") else compiled.number(name, "%discharge")
        most = compiled.number(name, "%kwrated")
        return compiled.number(name, "kwrated") * max(min(percent, most), -most) / 100

    def _sensed(self, unit: Generation, control: InverterControl | None) -> tuple[tuple[int, int, float], ...]:
        """A control of ours senses across each phase. By default, OpenDSS's senses from each phase to ground."""
        pairs = self._pairs(unit)
        if not control:
            return tuple((a, b, unit.volts) for a, b in pairs)
        if control.monitored:
            ends = [(bus, (*nodes, 0), volts) for bus, nodes, volts in control.monitored]
            return tuple((self._node_of(bus, ns[0]), self._node_of(bus, ns[1]), volts) for bus, ns, volts in ends)
        volts = self._compiled.number(unit.name, "kv") * 1e3 / (SQRT3 if len(pairs) in (2, 3) else 1.0)
        return tuple((a, 0, volts) for a, _ in pairs)


def _oddity(unit: Generation) -> str:
    """A setting with which OpenDSS shares the inverter's kVA by a rule that zbus does not have; or nothing."""
    if unit.power_factor is None:
        return "has pfpriority with a set kvar" if unit.set_kvar and unit.priorities[1] else ""
    # Once the kvar pass either limit, OpenDSS gives the limit on their own side, even if that is the larger.
    own, other = unit.most_kvar if unit.power_factor > 0 else unit.most_kvar[::-1]
    return "has a power factor and unequal kvar limits" if abs(unit.power_factor) < 1 and other < own else ""


def _var_control(unit: Generation, control: InverterControl | None) -> VarControl:
    for_watts, for_power_factor = unit.priorities
    priority = Priority.WATT if for_watts else Priority.VAR
    if control and control.volt_var[0]:
        reference = Reference.LIMIT if control.reference == "varmax" else Reference.AVAILABLE
        return VarControl(VarMode.VOLT_VAR, curve=control.volt_var, reference=reference, priority=priority)
    if unit.power_factor is None:
        return VarControl(VarMode.KVAR, unit.set_kvar / (unit.kva or 1.0), priority=priority)
    priority = Priority.POWER_FACTOR if for_power_factor else priority
    return VarControl(VarMode.POWER_FACTOR, unit.power_factor, priority=priority)
