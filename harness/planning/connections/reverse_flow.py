"""Find where a new PV system makes power flow back, through a regulator or into the source."""

from harness.model.outcome.ahead import Reversal
from harness.model.time.year import Outlook
from harness.planning.base_case.year import run_base_year
from harness.planning.connections.standing import standing_from
from harness.planning.engines.year_runner import YearRunner
from harness.planning.inputs.outlook import grown_by
from harness.planning.inputs.own_plan import open_with_measures
from harness.planning.inputs.year_source import study_year
from harness.planning.job import Job
from harness.planning.outcome.result import Outcome
from harness.study.load_tables import Connection

_NOTICED_KW = 1.0  # less is rounding


def flows_back(outcome: Outcome, connection: Connection, job: Job) -> dict[str, float] | None:
    """Return the most kW by place, with the outcome's plan and in the connection's first year, which has least load.

    Return None for a load, or if time is up.
    """
    if connection.kind != "pv" or job.deadline.passed:
        return None
    study, commands = outcome.problem.study, standing_from(outcome, connection.year)[0].commands
    with open_with_measures(outcome.problem.feeder, commands, job.threads) as feeder:
        year = study_year(feeder, study).with_outlook(Outlook(connection.year, grown_by(study, connection.year)))
        runner = YearRunner.of(feeder, study.engine, year, job, study.seed)
        run, network = run_base_year(runner, study, year, job.progress, "sample").finish().run, feeder.network
    lines = {name: ratio.site.name for ratio in commands.ratios for name in ratio.transformers}
    flows = {"the source": -float(run.by_step.source_kw[run.by_step.solved].min())}
    for unit in network.equipment.regulators:
        name, bus = network.branches[unit.branch].name, network.buses[unit.bus].name
        place = f"the new regulator on line '{lines[name]}'" if name in lines else f"the regulator at bus '{bus}'"
        flows[place] = max(flows.get(place, 0.0), run.reverse_kw.get(name, 0.0))
    return {place: kw for place, kw in flows.items() if kw >= _NOTICED_KW}


def new_reversals(before: dict[str, float] | None, after: dict[str, float] | None) -> tuple[Reversal, ...] | None:
    if before is None or after is None:
        return None
    return tuple(Reversal(place, round(kw)) for place, kw in after.items() if place not in before)
