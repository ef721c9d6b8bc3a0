"""Read the settings of a feeder's own regulators, banks, taps and generation."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from harness.model.feeder.equipment import (
    BIDIRECTIONAL,
    COGENERATION,
    LOCKED_FORWARD,
    TO_NEUTRAL,
    Bank,
    Equipment,
    Generation,
    InverterControl,
    OffLoadTap,
    RegulatorControl,
    ReverseSettings,
)
from harness.model.feeder.network import SQRT3, Network
from harness.opendss.compiled import Compiled, complexes, each
from harness.opendss.read.catalogue import read_catalogue
from harness.opendss.read.injections import phase_pairs, requested_kvar
from harness.opendss.read.inverter_controls import read_inverter_controls
from harness.opendss.state import reversed_controls

BankStates = dict[str, tuple[bool, tuple[int, ...]]]  # by capacitor: its switch is closed; its steps
# Everything that a new setting of a CapControl replaces.
_BANK_SETTINGS = (
    "element", "terminal", "type", "ptratio", "ptphase", "onsetting", "offsetting", "voltoverride", "vmin", "vmax",
    "delay", "delayoff", "ctratio",
)  # fmt: skip


def bank_states(compiled: Compiled) -> BankStates:
    dss = compiled.dss
    return {
        bank.Name(): (not dss.CktElement.IsOpen(1, 0), tuple(map(int, bank.States()))) for bank in each(dss.Capacitors)
    }


def read_equipment(compiled: Compiled, network: Network, banks_as_left: BankStates) -> Equipment:
    """`compiled` is solved."""
    source = compiled.enabled("vsource")[0]
    x1, x0 = (compiled.number(source, key) for key in ("x1", "x0"))
    return Equipment(
        regulators=tuple(_regulators(compiled, network)),
        banks=tuple(_banks(compiled, network, banks_as_left)),
        taps=tuple(_off_load_taps(compiled, network)),
        generation=tuple(_generation(compiled, network)),
        catalogue=read_catalogue(compiled, network),
        source_reactance_ohm=(x1, (2 * x1 + x0) / 3),
    )


def _regulators(compiled: Compiled, network: Network) -> Iterator[RegulatorControl]:
    turned = reversed_controls(compiled)
    for control in (control for control in network.controls if control.winding):
        name, index = control.name, network.branch_index.get(f"transformer.{control.device}")
        if index is None or not compiled.number(name, "maxtapchange"):
            continue
        branch, winding = network.branches[index], int(compiled.number(name, "winding")) - 1
        bus = network.buses[branch.buses[winding]]
        between_phases = all(node in bus.live for node in branch.nodes[winding][:2]) and branch.phases == 1
        between_phases |= branch.phases > 1 and branch.winding_delta[winding]
        unit = compiled.dss.Transformers
        unit.Name(control.device)
        unit.Wdg(control.winding)
        ratios = (unit.MinTap(), unit.MaxTap())
        yield RegulatorControl(
            name=name,
            branch=index,
            bus=branch.buses[winding],
            target_v=compiled.number(name, "vreg"),
            band_v=compiled.number(name, "band"),
            ldc_r=compiled.number(name, "r"),
            ldc_x=compiled.number(name, "x"),
            compensates=not compiled.query(name, "bus") and not compiled.number(name, "ldc_z") and not between_phases,
            nominal_v=bus.kv_ln * 1e3 * (SQRT3 if between_phases else 1.0) / compiled.number(name, "ptratio"),
            ct_amps=compiled.number(name, "ctprim"),
            amps_per_amp=branch.winding_kv[0] / branch.winding_kv[winding],
            delay_s=control.delay_s,
            tap=compiled.number(name, "tapnum"),
            ratios=ratios,
            reverse=_reverse_settings(compiled, name, name in turned),
            pt_ratio=compiled.number(name, "ptratio"),
            remote_bus=compiled.query(name, "bus"),
        )


def _reverse_settings(compiled: Compiled, name: str, turned: bool) -> ReverseSettings:
    reversible, cogeneration, to_neutral = (compiled.flag(name, key) for key in ("reversible", "cogen", "revneutral"))
    mode = COGENERATION if cogeneration else BIDIRECTIONAL if reversible else LOCKED_FORWARD
    target_v, band_v, r, x = (compiled.number(name, key) for key in ("revvreg", "revband", "revr", "revx"))
    return ReverseSettings(
        possible=not compiled.query(name, "bus"),
        mode=TO_NEUTRAL if to_neutral and mode != LOCKED_FORWARD else mode,
        values=(target_v, band_v, r, x),
        threshold_kw=compiled.number(name, "revthreshold"),
        delay_s=compiled.number(name, "revdelay"),
        forward_z=compiled.number(name, "ldc_z"),
        limit_v=compiled.number(name, "vlimit"),
        faces_source=turned and not cogeneration,
    )


def _banks(compiled: Compiled, network: Network, as_left: BankStates) -> Iterator[Bank]:
    controls = {control.device: control.name for control in network.controls if not control.winding}
    for name, (closed, states) in bank_states(compiled).items():
        index = network.branch_index[f"capacitor.{name}"]
        if len(set(network.branches[index].buses)) > 1:  # in series
            continue
        full_name, control = f"capacitor.{name}", controls.get(name, "")
        step_kvar = compiled.numbers(full_name, "kvar")
        yield Bank(
            name=name,
            branch=index,
            kvar=sum(step_kvar),
            kv=compiled.number(full_name, "kv"),
            delta=compiled.query(full_name, "conn").lower().startswith(("d", "ll")),
            states=as_left[name][1],
            closed=as_left[name][0],
            in_service_kvar=sum(kvar for kvar, on in zip(step_kvar, states, strict=False) if on and closed),
            control=control,
            settings=tuple((key, compiled.query(control, key)) for key in _BANK_SETTINGS) if control else (),
        )


def _off_load_taps(compiled: Compiled, network: Network) -> Iterator[OffLoadTap]:
    controlled = {(control.device, control.winding - 1) for control in network.controls}
    unit = compiled.dss.Transformers
    for index, branch in enumerate(network.branches):
        if branch.kind != "transformer" or not branch.intact:
            continue
        supply = min(range(len(branch.buses)), key=lambda k: network.tree.depth[branch.buses[k]])
        if (branch.name, supply) not in controlled:
            unit.Name(branch.name)
            unit.Wdg(supply + 1)
            yield OffLoadTap(index, supply, unit.Tap(), unit.MinTap(), unit.MaxTap())


def _generation(compiled: Compiled, network: Network) -> Iterator[Generation]:
    controls: dict[str, InverterControl] = {}
    for control in read_inverter_controls(compiled, network):
        for unit in control.members:
            controls[unit] = replace(control, beyond_us=f"shares {unit}") if unit in controls else control
    for name in (name for kind in ("pvsystem", "storage", "generator") for name in compiled.enabled(kind)):
        kva, inverter = compiled.number(name, "kva"), not name.startswith("generator")
        by_kvar = [key for key in compiled.given(name) if key in ("pf", "kvar")][-1:] == ["kvar"]
        delta = compiled.query(name, "conn").lower().startswith(("d", "ll"))
        limits = ("kvarmax", "kvarmaxabs") if inverter else ("maxkvar", "minkvar")
        most_out, most_in = (compiled.number(name, key) for key in limits)
        compiled.dss.Circuit.SetActiveElement(name)
        element = compiled.dss.CktElement
        bus, output = element.BusNames()[0].partition(".")[0], -complex(complexes(element.Powers()).sum())
        nodes, phases = np.array(element.NodeOrder()), element.NumPhases()
        pairs, volts = phase_pairs(nodes, phases, delta, compiled.number(name, "kv"))
        yield Generation(
            name=name,
            bus=network.bus_index[bus.lower()],
            kva=kva,
            kw=output.real,
            kvar=output.imag,
            nodes=tuple(nodes.tolist()),
            pairs=tuple(pairs),
            volts=volts,
            power_factor=None if by_kvar else compiled.number(name, "pf"),
            set_kvar=requested_kvar(compiled, name) if by_kvar else compiled.number(name, "kvar"),
            most_kvar=(most_out, most_in if inverter else -most_in),
            priorities=(
                inverter and compiled.flag(name, "wattpriority"),
                inverter and compiled.flag(name, "pfpriority"),
            ),
            control=controls.get(name),
        )
