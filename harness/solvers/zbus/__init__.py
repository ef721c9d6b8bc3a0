"""Implicit Z-bus Gauss iteration: factor the admittance matrix once, then solve many plans against it."""

from harness.solvers.zbus.engine import ZbusEngine

__all__ = ["ZbusEngine"]
