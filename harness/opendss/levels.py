"""Put a compiled feeder at a load level."""

from functools import cached_property

import numpy as np

from harness.model.commands import quoted
from harness.model.engine import Level
from harness.opendss.compiled import EXEMPT, FIXED, Compiled, each
from harness.opendss.state import restoring_commands

_FIXED_KVAR_MODELS = (6, 7)  # whose kvar follow no multiplier
_INSTANT_S = 0.01  # a step of the clock in which storage neither fills nor drains


class LevelSetter:
    """Made from the feeder as modelled, since each level is a multiple of that."""

    def __init__(self, compiled: Compiled) -> None:
        dss = compiled.dss
        self._compiled = compiled
        self._load_mult = dss.Solution.LoadMult()
        self._source_pu = {source.Name(): source.PU() for source in each(dss.Vsources)}
        self._irradiance = {pv.Name(): pv.Irradiance() for pv in each(dss.PVsystems)}
        self._on_shapes = False
        self._last: list[str] = []

    @cached_property
    def _loads(self) -> list[tuple[str, int, float, float, int]]:
        loads = each(self._compiled.dss.Loads)
        return [(quoted(f"load.{load.Name()}"), load.Status(), load.kW(), load.kvar(), load.Model()) for load in loads]

    def set(self, level: Level, lasting_s: float = _INSTANT_S) -> None:
        """Before each solve. Levels that have an hour cannot be followed by ones that have none, or by other growth."""
        compiled = self._compiled
        if level.hour is not None and not self._on_shapes:
            self._follow_shapes(level.growth)
        if (commands := self.commands(level)) != self._last:
            compiled.run(commands)
            self._last = commands
        if level.hour is not None:  # a solve first moves the clock on by one step
            compiled.dss.Solution.StepSize(lasting_s)
            hour, seconds = divmod(round(level.hour * 3600 - lasting_s, 6), 3600)
            compiled.dss.Solution.Hour(int(hour))
            compiled.dss.Solution.Seconds(seconds)

    def _follow_shapes(self, growth: float) -> None:
        compiled, dss = self._compiled, self._compiled.dss
        for name in compiled.enabled("generator"):  # in a yearly run, OpenDSS would leave it off its daily shape
            if not compiled.query(name, "yearly") and (daily := compiled.query(name, "daily")):
                compiled.run([f"edit {quoted(name)} yearly={quoted(daily)}"])
        for name in {load.Yearly() for load in each(dss.Loads)} - {""} if growth != 1 else ():
            dss.LoadShape.Name(name)
            if dss.LoadShape.UseActual():  # loadmult does not reach a shape in kW
                kvar = np.array(dss.LoadShape.QMult())
                dss.LoadShape.PMult(np.array(dss.LoadShape.PMult()) * growth)
                if len(kvar) == dss.LoadShape.Npts() and kvar.any():
                    dss.LoadShape.QMult(kvar * growth)
        compiled.run([*restoring_commands(compiled, "yearly"), "set number=1"])
        self._on_shapes = True

    def commands(self, level: Level) -> list[str]:
        """For a level with no hour, these are all that a user needs."""
        commands = self._load_commands(level)
        if level.generation is not None:
            commands.append(f"set genmult={level.generation!r}")
        if level.generation is not None or level.sun is not None:  # genmult does not reach PV systems
            for name, modelled in self._irradiance.items():
                irradiance = modelled if level.sun is None else level.sun * max(modelled, 1.0)
                irradiance *= 1.0 if level.generation is None else level.generation
                commands.append(f"edit {quoted('pvsystem.' + name)} irradiance={irradiance!r}")
        if level.source_pu is not None:
            scale = level.source_pu / next(iter(self._source_pu.values()))
            commands += [f"edit {quoted('vsource.' + n)} pu={pu * scale!r}" for n, pu in self._source_pu.items()]
        return commands

    def _load_commands(self, level: Level) -> list[str]:
        if level.load is None and level.growth == 1:
            return []
        load = (self._load_mult if level.load is None else level.load) * level.growth
        if not level.from_shape:
            return [f"set loadmult={load!r}"]
        if level.reactive is None:  # an exempt load ignores loadmult, but does follow a shape
            exempt = [f"edit {name} status=variable" for name, status, *_ in self._loads if status == EXEMPT]
            return [f"set loadmult={load!r}", *exempt]
        commands = ["set loadmult=1"]
        for name, status, kw, kvar, model in self._loads:
            if status != FIXED:
                scaled_kvar = kvar if model in _FIXED_KVAR_MODELS else kvar * level.reactive * level.growth
                commands.append(f"edit {name} kw={kw * load!r} kvar={scaled_kvar!r}")
        return commands
