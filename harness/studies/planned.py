"""A feeder with a user's own plan applied, as one model."""

import logging
import math
from dataclasses import replace
from pathlib import Path

from harness.model.errors import FeederError, StudyError, suggestion
from harness.model.network import SQRT3
from harness.model.plan import MAX_TAP, Plan, Sites
from harness.opendss.feeder import Feeder
from harness.opendss.script import Script
from harness.opendss.writeback import Writer
from harness.search.sites import Rules, capacitor_sites, regulator_sites
from harness.studies.locate import Model, read_model
from harness.studies.study_file import PathLike

log = logging.getLogger("harness")


def open_feeder(feeder: PathLike, plan: Plan | PathLike | None, encoding: str | None) -> tuple[Model, Feeder]:
    model = read_model(feeder, encoding)
    opened = Feeder(model.script)
    warnings = opened.network.warnings
    if plan is not None:
        with opened as bare:
            if isinstance(plan, Plan):
                script = _with_plan(bare, plan)
            else:
                script = read_model(feeder, encoding, _plan_file(Path(plan))).script
        opened = Feeder(script, original=bare.network)
        own = {bus.name for bus in bare.network.buses}
        reached = opened.network.tree.rank >= 0
        if stray := [
            bus.name for bus, fed in zip(opened.network.buses, reached, strict=True) if not fed and bus.name not in own
        ]:
            with opened:
                raise FeederError(
                    f"{plan}: nothing connects bus '{stray[0]}' to the feeder.{suggestion(stray[0], own)}"
                )
    for message in dict.fromkeys([*warnings, *opened.network.warnings]):
        log.warning("%s", message)
    return model, opened


def _plan_file(path: Path) -> Path:
    """A result folder, or its result.json, stands for its plan.dss."""
    if path.is_dir() or path.name == "result.json":
        path = (path if path.is_dir() else path.parent) / "plan.dss"
    if not path.is_file():
        raise FeederError(f"{path}: there is no such plan file.")
    return path.absolute()


def _with_plan(feeder: Feeder, plan: Plan) -> Script:
    """A plan of the user's own may use any voltage level, and laterals too."""
    network, script = feeder.network, feeder.script
    anywhere = Rules(tuple({bus.kv_ln * SQRT3 for bus in network.buses if bus.live}), single_phase=True)
    sites = Sites(regulator_sites(network, anywhere), capacitor_sites(network, anywhere))
    regulators = tuple(replace(r, line=str(r.line).lower().removeprefix("line.")) for r in plan.regulators)
    capacitors = tuple(replace(c, bus=str(c.bus).lower()) for c in plan.capacitors)
    units = {site.name: len(site.units) for site in sites.regulators}
    for device in regulators:
        if any(tap not in range(-MAX_TAP, MAX_TAP + 1) for tap in device.taps or [device.tap]):
            raise StudyError(f"The regulator on line {device.line} needs whole taps from -{MAX_TAP} to {MAX_TAP}.")
        if device.taps and len(device.taps) != units.get(device.line, len(device.taps)):
            raise StudyError(
                f"The regulator on line {device.line} has {units[device.line]} units: give a tap for each."
            )
        if sum(other.line == device.line for other in regulators) > 1:
            raise StudyError(f"The plan has two regulators on line {device.line}.")
    for bank in capacitors:
        if not 0 < bank.kvar < math.inf:
            raise StudyError(f"The capacitor at bus {bank.bus} needs more than 0 kvar, not {bank.kvar}.")
    commands = [c for c in Writer(network, sites).commands(Plan(regulators, capacitors)) if c and c[0] != "!"]
    places = (("the plan", k) for k in range(1, len(commands) + 1))
    return replace(script, commands=(*script.commands, *commands), places=(*script.places, *places))
