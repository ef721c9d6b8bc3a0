"""Place voltage regulators and capacitor banks on OpenDSS feeders. See docs/python-api.md.

The names in `__all__` are the whole public API. They load on first use, which keeps `harness --help` quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from harness.model.cost import Cost
    from harness.model.errors import (
        FeederError,
        HarnessError,
        NotConverged,
        OutputError,
        ResultError,
        SimulatorCrash,
        StudyError,
        UnsupportedFeeder,
    )
    from harness.model.metrics import Metrics
    from harness.model.plan import Capacitor, Plan, Regulator
    from harness.model.result import Comparison, Fleet, Reproduction, Result, Solution, Validation
    from harness.report.documents import plots
    from harness.studies.batch import batch
    from harness.studies.compare import compare
    from harness.studies.optimize import optimize
    from harness.studies.paper import paper
    from harness.studies.rerun import rerun
    from harness.studies.solve import solve
    from harness.studies.study import Study
    from harness.studies.study_file import load_study
    from harness.studies.validate import validate

__all__ = [
    "Capacitor", "Comparison", "Cost", "FeederError", "Fleet", "HarnessError", "Metrics", "NotConverged",
    "OutputError", "Plan", "Regulator", "Reproduction", "Result", "ResultError", "SimulatorCrash", "Solution",
    "Study", "StudyError", "UnsupportedFeeder", "Validation", "batch", "compare", "load_study", "optimize",
    "paper", "plots", "rerun", "solve", "validate",
]  # fmt: skip

_HOMES = {
    "model.cost": "Cost",
    "model.errors": "FeederError HarnessError NotConverged OutputError ResultError SimulatorCrash StudyError"
    " UnsupportedFeeder",
    "model.metrics": "Metrics",
    "model.plan": "Capacitor Plan Regulator",
    "model.result": "Comparison Fleet Reproduction Result Solution Validation",
    "report.documents": "plots",
    "studies.study": "Study",
    "studies.study_file": "load_study",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'harness' has no attribute '{name}'")
    home = next((module for module, names in _HOMES.items() if name in names.split()), f"studies.{name}")
    return getattr(import_module(f"harness.{home}"), name)


def __dir__() -> list[str]:
    return list(__all__)
