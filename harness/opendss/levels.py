"""The OpenDSS commands that set a load level."""

from harness.model.commands import quoted
from harness.model.engine import Level
from harness.opendss.compiled import Compiled, each

VARIABLE, FIXED, EXEMPT = 0, 1, 2  # a load's status
_FIXED_KVAR_MODELS = (6, 7)  # whose kvar follow no multiplier


class LevelSetter:
    """Made from the feeder as modelled, since each level is a multiple of that."""

    def __init__(self, compiled: Compiled) -> None:
        dss = compiled.dss
        self._source_pu = {source.Name(): source.PU() for source in each(dss.Vsources)}
        self._irradiance = {pv.Name(): pv.Irradiance() for pv in each(dss.PVsystems)}
        self._compiled = compiled
        self._loads: list[tuple[str, int, float, float, int]] | None = None  # read only if a level needs them

    def commands(self, level: Level) -> list[str]:
        commands = self._load_commands(level)
        if level.generation is not None:
            commands.append(f"set genmult={level.generation!r}")
            for name, irradiance in self._irradiance.items():  # genmult does not reach PV systems
                commands.append(f"edit {quoted('pvsystem.' + name)} irradiance={irradiance * level.generation!r}")
        if level.source_pu is not None:
            scale = level.source_pu / next(iter(self._source_pu.values()))
            commands += [f"edit {quoted('vsource.' + n)} pu={pu * scale!r}" for n, pu in self._source_pu.items()]
        return commands

    def _load_commands(self, level: Level) -> list[str]:
        if level.load is None:
            return []
        if not level.from_shape:
            return [f"set loadmult={level.load!r}"]
        if self._loads is None:
            self._loads = [
                (quoted(f"load.{load.Name()}"), load.Status(), load.kW(), load.kvar(), load.Model())
                for load in each(self._compiled.dss.Loads)
            ]
        if level.reactive is None:  # an exempt load ignores loadmult, but does follow a shape
            exempt = [f"edit {name} status=variable" for name, status, *_ in self._loads if status == EXEMPT]
            return [f"set loadmult={level.load!r}", *exempt]
        commands = ["set loadmult=1"]
        for name, status, kw, kvar, model in self._loads:
            if status != FIXED:
                scaled_kvar = kvar if model in _FIXED_KVAR_MODELS else kvar * level.reactive
                commands.append(f"edit {name} kw={kw * level.load!r} kvar={scaled_kvar!r}")
        return commands
