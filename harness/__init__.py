"""Place voltage regulators and capacitor banks on OpenDSS feeders. See docs/python-api.md.

The names in `__all__` are the whole public API. They load on first use, which keeps `harness --help` quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from harness.commands.batch import batch
    from harness.commands.compare import compare
    from harness.commands.hosting import hosting
    from harness.commands.optimize import optimize
    from harness.commands.paper import paper
    from harness.commands.rerun import rerun
    from harness.commands.simulate import simulate
    from harness.commands.solve import solve
    from harness.commands.validate import validate
    from harness.measures.capacitors.capacitor import Capacitor
    from harness.measures.regulators.regulator import Regulator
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
    from harness.model.outcome.comparison import Comparison
    from harness.model.outcome.fleet import Fleet
    from harness.model.outcome.hosting import Hosting
    from harness.model.outcome.reproduction import Reproduction
    from harness.model.outcome.result import Result
    from harness.model.outcome.simulation import Simulation
    from harness.model.outcome.solution import Solution
    from harness.model.outcome.validation import Validation
    from harness.model.plans.cost import Cost
    from harness.model.plans.plan import Plan
    from harness.model.power_flow.metrics import Metrics
    from harness.report.documents import plots
    from harness.study.loading import load_study
    from harness.study.schema import Study

__all__ = [
    "Capacitor", "Comparison", "Cost", "FeederError", "Fleet", "HarnessError", "Hosting", "Metrics", "NotConverged",
    "OutputError", "Plan", "Regulator", "Reproduction", "Result", "ResultError", "Simulation", "SimulatorCrash",
    "Solution", "Study", "StudyError", "UnsupportedFeeder", "Validation", "batch", "compare", "load_study",
    "hosting", "optimize", "paper", "plots", "rerun", "simulate", "solve", "validate",
]  # fmt: skip

_HOMES = {
    "measures.capacitors.capacitor": "Capacitor",
    "measures.regulators.regulator": "Regulator",
    "model.plans.cost": "Cost",
    "model.errors": "FeederError HarnessError NotConverged OutputError ResultError SimulatorCrash StudyError"
    " UnsupportedFeeder",
    "model.power_flow.metrics": "Metrics",
    "model.plans.plan": "Plan",
    "model.outcome.comparison": "Comparison",
    "model.outcome.fleet": "Fleet",
    "model.outcome.hosting": "Hosting",
    "model.outcome.reproduction": "Reproduction",
    "model.outcome.result": "Result",
    "model.outcome.simulation": "Simulation",
    "model.outcome.solution": "Solution",
    "model.outcome.validation": "Validation",
    "report.documents": "plots",
    "study.loading": "load_study",
    "study.schema": "Study",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'harness' has no attribute '{name}'")
    home = next((module for module, names in _HOMES.items() if name in names.split()), f"commands.{name}")
    return getattr(import_module(f"harness.{home}"), name)


def __dir__() -> list[str]:
    return list(__all__)
