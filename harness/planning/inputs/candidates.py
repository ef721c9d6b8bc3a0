"""Turn a study's tables into the candidates of each kind of measure."""

import numpy as np

from harness import measures
from harness.measures import KINDS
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
) -> CandidateSet:
    """Turn a study into the data from which the measures list their candidates.

    `level_ranks` give each load level's place, heaviest first. `anywhere` opens every site that could physically take
    a device, for a user's own plan. With `statistics`, the study's measures and its building rules apply.
    """
    network = feeder.network
    if statistics:
        kinds = {name for name, kind in KINDS.items() if kind.study_name in study.measures}
        site_buses = at_kv(network, medium_kvs(network))
        lateral_buses = statistics.feeds_trouble & study.rules.laterals
    else:
        kinds = {name for name, kind in KINDS.items() if not kind.needs_statistics}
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
        statistics=statistics or BaseCaseStatistics.empty(network),
    )
    return measures.candidate_set(context, building_rules=statistics is not None)
