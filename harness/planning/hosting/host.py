"""Open a feeder with a pilot unit in it, so that its year and the unit's output are read as any model's are."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.circuit import Circuit
from harness.model.feeder.network import Network
from harness.model.feeder.new_unit import Unit
from harness.model.power_flow.engine import Level
from harness.model.time.year import Steps, Year
from harness.opendss.feeder import Feeder
from harness.planning.hosting.sites import Site
from harness.planning.inputs.new_units import UnitWriter
from harness.planning.inputs.year_source import study_year
from harness.planning.job import Job
from harness.study.load_tables import NewUnit, UnitKind
from harness.study.schema import Study

_PILOT_KW = 1e-3  # a watt moves no voltage, even behind a service transformer, by what the engines can tell


@dataclass(frozen=True)
class Question:
    """This is the unit whose size is sought, and the feeder that is to take it."""

    writer: UnitWriter  # with the feeder as it is, and the study
    kind: UnitKind
    asked: NewUnit
    growth: float = 1.0  # of every existing load, on top of the margin

    def unit(self, site: Site, kw: float) -> Unit:
        """A run's growth scales every load, so a new one is written that much smaller."""
        name = f"{self.writer.feeder.network.new_prefix}hosted"
        written_kw = kw / self.growth if self.kind == "load" else kw
        return self.writer.unit(name, self.kind, site.bus, site.nodes, written_kw, self.asked)


class Case(NamedTuple):
    """A case is one of the tests of a plan: a year or the snapshot, at some growth, with the controls in some way."""

    name: str  # of its year: "year", "snapshot" or "walk"
    growth: float
    band_limit: int = 0
    trips: bool = False  # all that is read is the voltage step as the unit trips


@dataclass(frozen=True, eq=False)
class Host:
    question: Question
    feeder: Feeder  # with the pilot
    pilot: Unit
    year: Year
    circuit: Circuit
    job: Job

    @property
    def network(self) -> Network:
        return self.feeder.network

    @property
    def study(self) -> Study:
        return self.question.writer.study

    @property
    def heaviest_growth(self) -> float:
        return self.question.growth * (1 + self.study.year.margin)

    def properties(self, site: Site, kw: float) -> str:
        """Return those of the unit in OpenDSS, where it cannot have no size at all."""
        return self.question.unit(site, max(kw, _PILOT_KW)).properties

    def drawn(self, multipliers: Array) -> Array:
        """Return [step, kW or kvar] what each kW of the unit's size draws, given the circuit's own multipliers."""
        phases = self._pilot_phases
        drawn = multipliers[:, phases[0][0]] * np.sum([(va.real, va.imag) for _, va in phases], axis=0)
        if self.question.kind == "pv":  # its second multiplier is not for kvar
            pf = self.question.asked.pf
            drawn[:, 1] = drawn[:, 0] * math.copysign(math.tan(math.acos(abs(pf))), pf)
        return drawn / (_PILOT_KW * 1e3)

    @cached_property
    def _pilot_phases(self) -> list[tuple[int, complex]]:
        """List the driver of each of the pilot's phases, and the VA that it draws at multipliers of 1."""
        loads = (load for load in self.circuit.loads if load.name.lower() == self.pilot.element.lower())
        return [(load.driver, load.law.p.conjugate() * load.law.base_v**2) for load in loads]

    def multipliers(self, steps: Steps, growth: float) -> Array:
        return self.circuit.drivers.multipliers(steps, growth, self.year.step_h or 1.0)

    def output_and_load(self, year: Year, steps: Array) -> tuple[Array, Array]:
        """Return [step] the unit's output as a share of its size, and about the net watts of everything else."""
        loads = self.circuit.loads
        watts = np.bincount(
            [load.driver for load in loads],
            [load.law.low.real * load.law.base_v**2 for load in loads],
            len(self.circuit.drivers.drivers),
        )
        multipliers = self.multipliers(year.steps.take(steps), self.question.growth)
        return np.abs(self.drawn(multipliers)[:, 0]), multipliers[:, :, 0] @ watts

    @cached_property
    def trip_steps(self) -> list[int]:
        """List the steps with the least and the most other load, among those at the unit's highest output."""
        steps = self.year.distinct_steps
        output, load = self.output_and_load(self.year, steps)
        highest = np.isclose(output, output.max())
        return sorted({int(steps[highest][pick(load[highest])]) for pick in (np.argmin, np.argmax)})

    def trip_levels(self) -> list[Level]:
        return [self.year.level(step, growth=self.heaviest_growth) for step in self.trip_steps]


@contextmanager
def opened_host(question: Question, site: Site, job: Job) -> Iterator[Host]:
    bare, pilot = question.writer.feeder, question.unit(site, _PILOT_KW)
    with Feeder(bare.script.followed_by(pilot.commands, "the new unit"), job.threads, bare.network) as feeder:
        year = study_year(feeder, question.writer.study)
        yield Host(question, feeder, pilot, year, feeder.opendss.varying_circuit(), job)
