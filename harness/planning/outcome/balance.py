"""Gather a confirmed plan's phase currents at the source, and its worst voltage unbalance."""

import numpy as np

from harness.model.feeder.network import Network
from harness.model.outcome.diagnosis import Diagnosis
from harness.model.power_flow.unbalance import Balance
from harness.planning.confirmation.confirmed import Built


def balance_of(network: Network, built: Built, diagnosis: Diagnosis) -> Balance:
    """The currents are OpenDSS's: at the heaviest level that is judged, or else at the year's peak."""
    run = diagnosis.year.run if diagnosis.year else None
    levels = list(zip(built.levels, built.solved, strict=True))
    level, heaviest = max(levels, key=lambda pair: pair[1].states.source_kw[0])
    currents, when = heaviest.currents, level.name
    if run and run.peak and not diagnosis.snapshots_judged:
        currents, when = run.peak.currents, run.peak.when
    if not len(network.three_phase_customers[0]):
        return Balance(currents, when, None)
    judged = levels if diagnosis.snapshots_judged else []
    times = [(one.states.unbalance[0], one.states.unbalanced_bus[0], level.name) for level, one in judged]
    if run and not diagnosis.snapshots_always_judged:
        row = int(np.argmax(run.by_step.unbalance * run.by_step.solved))
        times.append((run.by_step.unbalance[row], run.by_step.unbalanced_bus[row], run.year.when(int(run.steps[row]))))
    unbalance, bus, worst_when = max(times, key=lambda time: time[0])
    return Balance(currents, when, float(unbalance), network.buses[bus].name, worst_when)
