"""Run a fuzzer's model in plain OpenDSS, with none of the code under test."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from opendssdirect import DSSException, dss

from benchmarks.fuzz.models import Model
from harness.model.arrays import Array

_MODES = ("yearly", "daily", "duty")


@cache
def _context() -> Any:
    dss.Basic.AllowChangeDir(False)
    return dss.NewContext()


def _shapes(engine: Any) -> Iterator[tuple[str, str, dict[str, str]]]:
    """Each element that heeds its shapes, the prefix of those properties, and their values. It is then active."""
    for name in engine.Circuit.AllElementNames():
        engine.Circuit.SetActiveElement(name)
        keys, value = [key.lower() for key in engine.CktElement.AllPropertyNames()], engine.Properties.Value
        if engine.CktElement.Enabled() and not ("status" in keys and value("status") == "Fixed"):
            for prefix in (prefix for prefix in ("", "t") if f"{prefix}yearly" in keys):
                yield name, prefix, {mode: value(prefix + mode) for mode in _MODES}


def _implied_mode(engine: Any) -> str:
    """Of a script that sets none: the first for which it gives some element a shape, as docs/year.md has it."""
    given, value = set(), engine.Properties.Value
    for name, prefix, shapes in _shapes(engine):
        copied = shapes["yearly"] == shapes["daily"] or f'"{prefix}yearly"' not in engine.Element.ToJSON().lower()
        given |= {mode for mode in _MODES if shapes[mode] and not (mode == "yearly" and shapes["daily"] and copied)}
        if name.startswith("Load.") and value("model") == "4" and value("cvrcurve"):
            given.add("yearly")
    return next((mode for mode in _MODES if mode in given), "yearly")


def plain_steps(model: Model, folder: Path, steps: int, lending: bool = False, rebuilt: bool = False) -> Array | None:
    """[step] The lowest and highest pu, the source's kW and kvar, and the kW lost; None unless every step is solved.

    With `lending`, an element that the mode would keep constant is given the shape that it has for another mode.
    With `rebuilt`, the matrix is built anew at the first step, which leads some feeders to their second solution.
    """
    engine, rows = _context(), []
    try:
        engine(f'compile "{model.write(folder)}"')
        if model.mode:
            engine("set mode=snapshot")
        controls = "off" if engine.Solution.ControlMode() == -1 else "static"
        engine(f"set maxiterations=500 maxcontroliter=500 tolerance=1e-8 controlmode={controls}\nsolve")
        phases = [node[-2:] in (".1", ".2", ".3") for node in engine.Circuit.AllNodeNames()]
        if not engine.Solution.Converged():
            return None
        banks, mode = _positions(engine), model.mode or _implied_mode(engine)
        engine(_loans(engine, mode) if lending else [])
        engine(f"set mode={mode} stepsize={model.step_h}h number=1 hour=0 sec=0 controlmode={controls}")
        engine(banks)  # setting a mode puts each controlled bank back as the script first had it
        holds_voltage = any(unit.Model() == 3 for unit in engine.Generators)
        if rebuilt or holds_voltage:
            engine(f"set loadmult={engine.Solution.LoadMult()}")
        if holds_voltage:  # or else the powers would not balance
            engine.YMatrix.SolutionInitialized(True)
        for _ in range(steps):
            engine.Solution.Solve()
            v_pu = np.array(engine.Circuit.AllBusMagPu())[phases]
            if not engine.Solution.Converged() or not np.isfinite(v_pu).all():
                return None
            rows.append(
                (v_pu.min(), v_pu.max(), *-np.array(engine.Circuit.TotalPower()), engine.Circuit.Losses()[0] / 1e3)
            )
    except DSSException:
        return None
    return np.array(rows)


def _loans(engine: Any, mode: str) -> list[str]:
    commands = []
    for name, prefix, shapes in _shapes(engine):
        reads_daily = mode != "yearly" or name.startswith(("PVSystem", "Storage"))
        if any(shapes.values()) and not shapes[mode] and not (reads_daily and shapes["daily"]):
            commands.append(f"edit {name} {prefix}{mode}={next(filter(None, shapes.values()))}")
    return commands


def _positions(engine: Any) -> list[str]:
    commands = []
    for bank in engine.Capacitors:
        name, switch = f"capacitor.{bank.Name()}", "open" if engine.CktElement.IsOpen(1, 0) else "close"
        commands += [f"edit {name} states=[{' '.join(map(str, bank.States()))}]", f"{switch} {name} term=1"]
    return commands
