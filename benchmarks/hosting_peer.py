"""Find hosting capacity by bisection in plain OpenDSS. None of the code under test is used here."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from opendssdirect import DSSException
from opendssdirect import dss as prime

RANGE = [percent / 100 for percent in (*range(30, 102, 2), *range(100, 28, -2))]  # the year that is assumed
_CLEAR_DAY = " ".join(f"{max(np.sin(np.pi * (hour - 6) / 12), 0):.4f}" for hour in range(1, 25))
SUN = f"new loadshape.sun npts=24 interval=1 mult=[{_CLEAR_DAY}]"
_SLACK_PU = 1e-5
_HALVINGS = 13  # of a bracket that is twice the answer: to a fortieth of a per cent


@cache
def _context() -> Any:
    prime.Basic.AllowChangeDir(False)
    return prime.NewContext()


def pv(bus: str, kv: float, more: str = "") -> Callable[[float], str]:
    return lambda kw: f"new pvsystem.peer bus1={bus} kv={kv} pmpp={kw} kva={kw} irradiance=1 {more}"


def load(bus: str, kv: float, more: str = "") -> Callable[[float], str]:
    return lambda kw: f"new load.peer bus1={bus} kv={kv} kw={kw} pf=1 vminpu=0.7 vmaxpu=1.3 {more}"


def with_no_band(volts: float) -> str:
    """Return commands that make every regulator hold exactly this voltage, with very small taps."""
    return (
        f"batchedit transformer.reg.* numtaps=32000\nbatchedit regcontrol..* vreg={volts} band=0.002 maxtapchange=9999"
    )


@dataclass(frozen=True)
class Peer:
    """This steps a grounded feeder through `hours` of its shapes, or else through the assumed range."""

    master: Path
    hours: int | None = None
    v_min: float = 0.95
    v_max: float = 1.05
    growths: Sequence[float] = (1.0, 1.02)
    commands: str = ""
    also: Callable[[Any], bool] = lambda _: True  # a further test of each solved step

    def steps(self, unit: str = "") -> Iterator[Any]:
        """Yield OpenDSS at each step, solved with the controls acting."""
        for growth in self.growths:
            dss = _context()
            dss(f'clear\ncompile "{self.master}"\n{self.commands}\n{unit}')
            dss(f"set maxiterations=200 maxcontroliter=200 tolerance=1e-8 loadmult={growth}\nsolve")
            if self.hours:
                dss("set mode=yearly stepsize=1h number=1 hour=0 sec=0 controlmode=static")
            for share in [1.0] * self.hours if self.hours else RANGE:
                dss.Solution.LoadMult(share * growth)
                dss.Solution.Solve()
                yield dss

    def voltages(self, unit: str = "") -> Iterator[tuple[Any, Any]]:
        """Yield OpenDSS and the voltage of each phase, at each step."""
        phases = None
        for dss in self.steps(unit):
            if phases is None:
                phases = np.array([name[-2:] in (".1", ".2", ".3") for name in dss.Circuit.AllNodeNames()])
            yield dss, np.asarray(dss.Circuit.AllBusMagPu())[phases]

    def passes(self, unit: str = "") -> bool:
        low, high = self.v_min - _SLACK_PU, self.v_max + _SLACK_PU
        try:
            return all(
                dss.Solution.Converged() and low <= v_pu.min() and v_pu.max() <= high and self.also(dss)
                for dss, v_pu in self.voltages(unit)
            )
        except DSSException:  # the controls hunt
            return False

    def capacity(self, unit: Callable[[float], str], first_kw: float = 100.0) -> float:
        return first_failure(lambda kw: self.passes(unit(kw)), first_kw)


def first_failure(passes: Callable[[float], bool], first_kw: float) -> float:
    """Double the size until it fails, and then halve the bracket. Return the largest size that has passed."""
    low, high = 0.0, first_kw
    while passes(high):
        low, high = high, 2 * high
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if passes(middle) else (low, middle)
    return low
