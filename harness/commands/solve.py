"""Solve a feeder once."""

import logging
from typing import Annotated

from harness.model.commands import Commands
from harness.model.edits import EditSites
from harness.model.engine import Batch, Level
from harness.model.errors import NotConverged
from harness.model.metrics import summarise, voltage_excess
from harness.model.paths import PathLike
from harness.model.plan import Plan
from harness.model.result import Solution
from harness.planning.bus_table import bus_table
from harness.planning.limits import resolve_limits
from harness.planning.own_plan import open_feeder
from harness.planning.runtime import collected_warnings
from harness.study.flags import Key, given_flags
from harness.study.loading import resolve

log = logging.getLogger("harness")
_WORTH_SAYING_PU = 1e-5


def solve(
    feeder: PathLike,
    *,
    plan: Plan | PathLike | None = None,
    engine: Annotated[str, Key("engine")] = "auto",
    v_min: Annotated[float | None, Key("limits.v_min")] = None,
    v_max: Annotated[float | None, Key("limits.v_max")] = None,
    encoding: str | None = None,
) -> Solution:
    """Solve one snapshot with the controls acting.

    Args:
        feeder: A master file, a folder holding one, or a bundled model's name.
        plan: A `Plan`, a script of OpenDSS commands, or a result folder, to apply to the feeder first.
        engine: zbus, gauss-seidel or opendss. For a single solution, auto is OpenDSS itself.
        v_min: The lowest voltage allowed, in pu. Default: 0.95.
        v_max: The highest voltage allowed, in pu. Default: 1.05.
        encoding: The code page of files that are not UTF. Default: cp1252.
    """
    study = resolve(None, given_flags(solve, locals()))
    name = "opendss" if study.engine == "auto" else study.engine
    with collected_warnings() as warnings:
        model, opened = open_feeder(feeder, plan, encoding)
        with opened:
            network = opened.network
            states = reference = opened.opendss.verify(Commands(), Level()).states
            if name != "opendss":
                from harness.planning.engine_choice import native_engine, validate_advice  # loads numba

                held = name == "gauss-seidel"
                native = native_engine(name, opened, opened.opendss.circuit(Level()), EditSites(), held)
                states = native.solve(Batch.bare(), detail=True)
                if held and network.controls and network.controls_on:
                    log.warning("gauss-seidel has no controls: taps and banks are held where OpenDSS settled them.")
        gap = float(abs(states.v_pu - reference.v_pu).max())
        if states.converged[0] and gap > _WORTH_SAYING_PU:
            advice = validate_advice(opened, acting=name == "zbus", engine=name)
            advice += " Give it the same --plan." if plan is not None else ""
            log.warning("%s differs from OpenDSS by %.1e pu here. %s", name, gap, advice)
    if not states.converged[0]:
        raise NotConverged(
            f"{model.script.path}: the {name} engine does not converge in {states.iterations[0]:,} iterations."
        )
    limits = resolve_limits(network, EditSites(), study.limits)
    metrics = summarise(states, network.points, limits)
    buses = bus_table(network, v_pu=states.v_pu[0], outside_limits_pu=voltage_excess(states, limits)[0])
    return Solution(model.name, name, metrics, buses, tuple(warnings), float(states.source_kvar[0]))
