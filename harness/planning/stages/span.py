"""A span is the years for which one plan stands. Find the spans of a path, and search for the plan of one."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import groupby

from harness.model.arrays import Array
from harness.model.power_flow.engine import Batch
from harness.model.time.year_run import YearRun
from harness.planning.optimisation.year_search import YearSearch
from harness.planning.stages.period import Period
from harness.planning.verification.verifier import Verification, Verifier


def runs_of(keys: Sequence[object]) -> list[range]:
    """Return the places of each run of equal keys."""
    runs = (list(run) for _, run in groupby(range(len(keys)), key=keys.__getitem__))
    return [range(run[0], run[-1] + 1) for run in runs]


def spans(path: Sequence[Array]) -> list[range]:
    """Return the periods for which each plan stands."""
    return runs_of([row.tobytes() for row in path])


@dataclass(frozen=True)
class _SpanVerifier(Verifier):
    """This is the verifier of a span's last year. It adds the runs of the earlier years, up to the first that fails."""

    earlier: tuple[Verifier, ...]

    def quick(self, plan: Batch) -> Verification:
        verification = super().quick(plan)
        for verifier in self.earlier:
            if verification.feasible:
                verification = verification.with_runs(*verifier.quick(plan).runs)
        return verification

    def whole(self, plan: Batch, plain: YearRun | None = None, quick: Verification | None = None) -> Verification:
        verification = super().whole(plan, plain)
        for verifier in self.earlier:
            if verification.feasible:
                verification = verification.with_runs(*verifier.whole(plan).runs)
        return verification


def span_search(periods: Sequence[Period]) -> YearSearch:
    """It starts with every scenario that binds in the first or the last of the `periods`."""
    last, first = periods[-1].search, periods[0].search
    own = {field.name: getattr(last.verifier, field.name) for field in fields(Verifier)}
    verifier = _SpanVerifier(**own, earlier=tuple(period.search.verifier for period in periods[:-1]))
    today = last.bare.verification.with_runs(*first.bare.verification.runs)
    leading_kvar = min(period.search.standards.leading_kvar for period in periods)  # the rule goes by each year's peak
    search = last.judging_by(replace(last.bare, verifier=verifier, verification=today), leading_kvar)
    for level, hours in (*first.master.scenarios.hours.items(), *last.master.scenarios.hours.items()):
        if not hours:
            search.master.scenarios.add(level)
    search.rescore(search.aim(search.space.candidate_set.in_use))
    return search
