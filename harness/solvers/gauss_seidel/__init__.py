"""The paper's power flow: point Gauss-Seidel on a per-unit bus admittance matrix of its own."""

from harness.solvers.gauss_seidel.engine import ACCELERATION, GaussSeidelEngine

__all__ = ["ACCELERATION", "GaussSeidelEngine"]
