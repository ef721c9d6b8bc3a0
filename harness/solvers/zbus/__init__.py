"""Implicit Z-bus Gauss iteration: factor the admittance matrix once, then solve many plans against it."""

from harness.solvers.zbus.engine import ZbusEngine
from harness.solvers.zbus.solver import Solver
from harness.solvers.zbus.year import run_year

__all__ = ["Solver", "ZbusEngine", "run_year"]
