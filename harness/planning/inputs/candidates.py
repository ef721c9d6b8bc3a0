"""Turn a study's tables into the candidates of each kind of measure."""

from collections.abc import Sequence

import numpy as np

from harness import measures
from harness.measures import KINDS
from harness.model.feeder.switching_order import Switching
from harness.model.feeder.voltage_levels import at_kv, medium_kvs, primary_kv
from harness.model.plans.candidate_set import CandidateSet
from harness.model.plans.context import BaseCaseStatistics, Context
from harness.opendss.feeder import Feeder
from harness.planning.inputs.limits import bus_bands
from harness.study.schema import Study, has_counts


def make_candidates(
    feeder: Feeder,
    study: Study,
    level_ranks: tuple[int, ...] = (0,),
    anywhere: bool = False,
    statistics: BaseCaseStatistics | None = None,
    switchings: Sequence[Switching] = (),
) -> CandidateSet:
    """Turn a study into the data from which the measures list their candidates.

    `level_ranks` give each load level's place, heaviest first. `anywhere` opens every site that could physically take
    a device, for a user's own plan. With `statistics`, the study's measures apply, and in a planning study its
    building rules.
    """
    network, by_rule = feeder.network, statistics is not None and not study.as_modelled
    kinds = {
        name
        for name, kind in KINDS.items()
        if (kind.study_name in study.measures if statistics else not kind.needs_statistics)
    }
    if statistics and by_rule:
        site_buses = at_kv(network, medium_kvs(network))
        lateral_buses = statistics.feeds_trouble & study.rules.laterals
    else:
        site_buses = at_kv(network, [primary_kv(network)]) | anywhere
        lateral_buses = np.full(len(network.buses), anywhere)
    low_pu, high_pu = bus_bands(network, study.limits)
    context = Context(
        path=feeder.script.path,
        network=network,
        study=study,
        low_pu=low_pu,
        high_pu=high_pu,
        kinds=kinds,
        site_buses=site_buses,
        lateral_buses=lateral_buses,
        exact_counts=has_counts(study) and not statistics,
        # The paper's method has one setting for all load levels.
        schedule_entries=(0,) * len(level_ranks) if study.search.method == "paper" else level_ranks,
        as_modelled=study.as_modelled,
        switchings=switchings,
        statistics=statistics or BaseCaseStatistics.empty(network),
    )
    return measures.candidate_set(context, building_rules=by_rule)
