"""Put a compiled feeder at a load level."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from harness.model.feeder.loads import FIXED_KVAR_MODELS
from harness.model.plans.commands import quoted
from harness.model.power_flow.engine import Level
from harness.model.time.shapes import Shape
from harness.opendss.compiled import EXEMPT, FIXED, VARIABLE, Compiled, each
from harness.opendss.read.shapes import read_shape
from harness.opendss.read.time_mode import TimeMode

_INSTANT_S = 0.01  # a step of the clock in which storage neither fills nor drains


class _Load(NamedTuple):
    name: str  # with its class, and quoted if it needs to be
    status: int
    kw: float
    kvar: float
    model: int
    shape: str

    def scaled(self, kw_times: float, kvar_times: float) -> str:
        kvar = self.kvar if self.model in FIXED_KVAR_MODELS else self.kvar * kvar_times
        return f"edit {self.name} kw={self.kw * kw_times!r} kvar={kvar!r}"


class LevelSetter:
    """Made from the feeder as modelled, since each level is a multiple of that."""

    def __init__(self, compiled: Compiled) -> None:
        dss = compiled.dss
        self._compiled = compiled
        self._load_mult = dss.Solution.LoadMult()
        self._source_pu = {source.Name(): source.PU() for source in each(dss.Vsources)}
        self._irradiance = {pv.Name(): pv.Irradiance() for pv in each(dss.PVsystems)}
        self._on_shapes = False
        self._last: Level | None = None  # with no name, and at any hour
        self._last_commands: set[str] = set()

    @cached_property
    def _mode(self) -> TimeMode:
        return TimeMode(self._compiled)

    @cached_property
    def _loads(self) -> list[_Load]:
        shape_of = self._mode.of_load
        return [
            _Load(quoted(f"load.{load.Name()}"), load.Status(), load.kW(), load.kvar(), load.Model(), shape_of(load))
            for load in each(self._compiled.dss.Loads)
        ]

    @cached_property
    def _shapes(self) -> dict[str, Shape]:
        """The loads' shapes that a level may have to scale, as modelled: those that are flat, or in kW."""
        shapes = (read_shape(self._compiled, name) for name in {load.shape for load in self._loads} - {""})
        return {shape.name: shape for shape in shapes if shape.flat or shape.actual}

    def set(self, level: Level, lasting_s: float = _INSTANT_S) -> None:
        """Before each solve. Levels that have an hour cannot be followed by ones that have none, or by other growth."""
        compiled = self._compiled
        if level.hour is not None and not self._on_shapes:
            self._mode.enter()
            self._on_shapes = True
        if (untimed := replace(level, name="", hour=None)) != self._last:
            commands = self.commands(level)
            compiled.run(command for command in commands if command not in self._last_commands)
            if level.hour is not None and (level.load_factor != 1 or level.unshaped_only):
                self._scale_shapes_in_kw(level)
            self._last, self._last_commands = untimed, set(commands)
        if level.hour is not None:  # a solve first moves the clock on by one step
            compiled.dss.Solution.StepSize(lasting_s)
            hour, seconds = divmod(round(level.hour * 3600 - lasting_s, 6), 3600)
            compiled.dss.Solution.Hour(int(hour))
            compiled.dss.Solution.Seconds(seconds)

    def _scale_shapes_in_kw(self, level: Level) -> None:
        """The load multiplier does not reach these, nor does a load's own kW."""
        shapes = self._compiled.dss.LoadShape
        for shape in (shape for shape in self._shapes.values() if shape.actual):
            factor = level.load_factor * (self._share(level) if level.unshaped_only and shape.flat else 1.0)
            shapes.Name(shape.name)
            shapes.PMult(shape.p * factor)
            if shape.q is not None:
                shapes.QMult(shape.q * factor)

    def _share(self, level: Level) -> float:
        """The level's load multiplier over the model's own."""
        return level.load / self._load_mult if level.load is not None and self._load_mult else 1.0

    def commands(self, level: Level) -> list[str]:
        """For a level with no hour, these are all that a user needs."""
        waiting = self._compiled.script.units[level.connected :] if level.connected is not None else ()
        absent = [unit.element for unit in waiting]
        commands = self._load_commands(level, absent)
        commands += [f"edit {name} {'kw=0 kvar=0' if name.startswith('load.') else 'irradiance=0'}" for name in absent]
        if level.generation is not None:
            commands.append(f"set genmult={level.generation!r}")
        if level.generation is not None or level.sun is not None:  # genmult does not reach PV systems
            for name, modelled in self._irradiance.items():
                irradiance = modelled if level.sun is None else level.sun * max(modelled, 1.0)
                irradiance *= 1.0 if level.generation is None else level.generation
                if f"pvsystem.{name}" not in absent:
                    commands.append(f"edit {quoted('pvsystem.' + name)} irradiance={irradiance!r}")
        if level.source_pu is not None:
            scale = level.source_pu / next(iter(self._source_pu.values()))
            commands += [f"edit {quoted('vsource.' + n)} pu={pu * scale!r}" for n, pu in self._source_pu.items()]
        return commands

    def _load_commands(self, level: Level, absent: list[str]) -> list[str]:
        growth = level.load_factor
        if level.load is None and growth == 1:
            return []
        load = (self._load_mult if level.load is None or level.unshaped_only else level.load) * growth
        commands = [f"set loadmult={load!r}"]
        if level.unshaped_only:
            share, flat = self._share(level), {"", *(name for name, s in self._shapes.items() if not s.actual)}
            ranged = (own for own in self._loads if own.status == VARIABLE and own.shape in flat)
            commands += [own.scaled(share, share) for own in ranged if own.name not in absent]
        elif level.from_shape and level.reactive is None:  # an exempt load ignores loadmult, but does follow a shape
            commands += [f"edit {own.name} status=variable" for own in self._loads if own.status == EXEMPT]
        elif level.from_shape and level.reactive is not None:
            following = (own for own in self._loads if own.status != FIXED and own.name not in absent)
            commands = ["set loadmult=1", *(own.scaled(load, level.reactive * growth) for own in following)]
        if growth != 1:
            commands += [own.scaled(growth, growth) for own in self._loads if self._grows_by_edit(own, level)]
        return commands

    def _grows_by_edit(self, load: _Load, level: Level) -> bool:
        """Whether neither the load multiplier nor a shape in kW reaches it."""
        if load.status != EXEMPT or level.from_shape:
            return load.status == FIXED
        if level.hour is None:
            return True
        in_kw = load.shape in self._shapes and self._shapes[load.shape].actual
        return not in_kw and not self._mode.multiplies_exempt_loads
