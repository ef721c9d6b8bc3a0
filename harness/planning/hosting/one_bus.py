"""Answer two questions about one new connection: how large it could be, and what its trip does to the voltage."""

import numpy as np

from harness.model.outcome.hosting import Capacity, VoltageStep
from harness.model.power_flow.unit_states import UnitTrial
from harness.opendss.feeder import Feeder
from harness.planning.hosting.capacity import find_capacities
from harness.planning.hosting.constraints import Constraints
from harness.planning.hosting.host import Question, opened_host
from harness.planning.hosting.sites import Site
from harness.planning.inputs.new_units import UnitWriter
from harness.planning.job import Job
from harness.study.hosting_table import HostingSettings
from harness.study.load_tables import NewUnit, UnitKind
from harness.study.schema import Study


def bus_capacity(
    feeder: Feeder,
    study: Study,
    job: Job,
    kind: UnitKind,
    bus: int,
    nodes: tuple[int, ...],
    asked: NewUnit,
    growth: float = 1.0,
    ceiling_kw: float | None = None,
) -> Capacity:
    """Return the hosting capacity of one bus, confirmed by OpenDSS. `feeder` does not have the unit.

    `growth` scales every existing load, on top of the margin. Where nothing binds up to `ceiling_kw`, that is the
    capacity, and its limit is "max_kw".
    """
    site, ceiling_kw = Site(bus, nodes), ceiling_kw or (study.hosting or HostingSettings()).max_kw
    with opened_host(Question(UnitWriter(feeder, study), kind, asked, growth), site, job) as host:
        return find_capacities(host, [site], ceiling_kw, named=True).each[0]


def trip_step(
    feeder: Feeder,
    study: Study,
    job: Job,
    bus: int,
    nodes: tuple[int, ...],
    asked: NewUnit,
    kw: float,
    growth: float = 1.0,
) -> VoltageStep | None:
    """Return the voltage step in OpenDSS as a PV system trips from its highest output, with every control held.

    `feeder` does not have the unit. Return None if the feeder has no solution with it.
    """
    site = Site(bus, nodes)
    with opened_host(Question(UnitWriter(feeder, study), "pv", asked, growth), site, job) as host:
        trials = [UnitTrial(level, host.properties(site, kw), trips=True) for level in host.trip_levels()]
        states = host.feeder.opendss.unit_trials(host.pilot, trials, np.zeros(0, int))
    if not states.solved.all():
        return None
    steps_pu = states.v_pu.max(axis=0)
    place = Constraints(feeder.network, study).place_of_point(int(steps_pu.argmax()))
    return VoltageStep(round(float(steps_pu.max()), 5), *place)
