"""Solve a feeder once."""

import logging

from harness.model.engine import Level
from harness.model.errors import NotConverged
from harness.model.metrics import summarise, voltage_excess
from harness.model.plan import Batch, Plan
from harness.model.result import Solution
from harness.studies.limits import resolve_limits
from harness.studies.planned import open_feeder
from harness.studies.runtime import collected_warnings
from harness.studies.study_file import PathLike, resolve
from harness.studies.tables import bus_table

log = logging.getLogger("harness")
_WORTH_SAYING_PU = 1e-5


def solve(
    feeder: PathLike,
    *,
    plan: Plan | PathLike | None = None,
    engine: str = "auto",
    v_min: float | None = None,
    v_max: float | None = None,
    encoding: str | None = None,
) -> Solution:
    """Solve one snapshot with the controls acting. For a single solution, `auto` is OpenDSS itself."""
    study = resolve(None, engine=engine, v_min=v_min, v_max=v_max)
    name = "opendss" if study.engine == "auto" else study.engine
    with collected_warnings() as warnings:
        model, opened = open_feeder(feeder, plan, encoding)
        with opened:
            network = opened.network
            states = reference = opened.verify(Plan(), Level()).states
            if name != "opendss":
                from harness.studies.engines import native_engine  # loads numba

                held = name == "gauss-seidel"
                states = native_engine(name, opened, opened.circuit(Level()), held).solve(Batch.bare(), detail=True)
                if held and network.controls and network.controls_on:
                    log.warning("gauss-seidel has no controls: taps and banks are held where OpenDSS settled them.")
        gap = float(abs(states.v_pu - reference.v_pu).max())
        if states.converged[0] and gap > _WORTH_SAYING_PU:
            log.warning("%s differs from OpenDSS by %.1e pu here; `harness validate` has the details.", name, gap)
    if not states.converged[0]:
        raise NotConverged(
            f"{model.script.path}: the {name} engine does not converge in {states.iterations[0]:,} iterations."
        )
    limits = resolve_limits(network, opened.sites, study.limits)
    metrics = summarise(states, network.points, limits)
    buses = bus_table(network, v_pu=states.v_pu[0], outside_limits_pu=voltage_excess(states, limits)[0])
    return Solution(model.name, name, metrics, buses, tuple(warnings))
