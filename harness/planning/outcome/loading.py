"""Give the loading of lines and transformers before and after a plan, and say what would fix an overload."""

import logging
from collections.abc import Iterator, Sequence

import numpy as np

from harness.measures.conductors.reconductoring import ConductorCatalogue
from harness.measures.shared.upgrades import loading_limits, relievable
from harness.measures.transformers import TransformerCatalogue
from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.outcome.overloads import Overloads
from harness.model.outcome.result import Loading
from harness.model.plans.commands import Commands
from harness.model.plans.edits import EditSites
from harness.model.power_flow.metrics import LOADING_SLACK
from harness.model.text import counted
from harness.model.time.year_run import Extremes
from harness.planning.inputs.outlook import last_year
from harness.report.overload_words import overload_warnings, worsened_warnings
from harness.study.schema import Study, is_planning

log = logging.getLogger("harness")


def warn_of_overloads(overloads: Overloads) -> None:
    for message in overload_warnings(overloads):
        log.warning("%s", message)


def warn_of_overloads_with_plan(study: Study, before: Overloads, after: Overloads) -> None:
    """Warn of today's overloads, and of those that the plan starts or worsens."""
    when = "With the connections" if study.connections else "Today"
    when = f"In year {last_year(study)}" if study.in_stages else when
    for message in (
        *overload_warnings(before, f"{when}, "),
        *worsened_warnings(before, after, study.limits.no_new_overload),
    ):
        log.warning("%s", message)


def reachable_loading(
    network: Network, study: Study, sites: EditSites, before: Array, in_service: Array
) -> Array | None:
    """Return [branch] the limits that steer the search: all but those of the overloads which no plan could fix.

    A branch that is `in_service` is left to its service's own fix.
    """
    limits = loading_limits(network, study)
    if limits is None:
        return None
    fixable = relievable(network, study, before)
    fixable[[branch for site in sites.series for branch in site.branches]] = True
    return np.where((before > limits) & ~fixable | in_service, np.inf, limits)


def loading_of(
    network: Network, study: Study, plan: Commands, before: Array, after: Array, hardest: Sequence[Extremes] = ()
) -> Loading:
    """`hardest` are before and after again, with a planning study's margin: what a size has to carry."""
    ratings = np.array([plan.ratings.get(branch.full_name, branch.norm_amps) for branch in network.branches])
    enforced = is_planning(study) and loading_limits(network, study) is not None
    hardest_before, hardest_after = [seen.branch_current for seen in hardest] or (before, after)
    over = (hardest[1].branch_loading if enforced and hardest else after) > study.limits.max_loading + LOADING_SLACK
    left = [k for k in np.argsort(-after, kind="stable").tolist() if over[k] and network.branches[k].stated_rating]
    as_today = hardest_after * ratings / [branch.norm_amps or 1.0 for branch in network.branches]
    as_today = np.maximum(as_today, hardest_before)  # by which a search would choose its sizes
    advice = tuple(_advice(network, study, left, as_today)) if left else ()
    return Loading(before, after, ratings, study.limits.max_loading, enforced, advice)


def _advice(network: Network, study: Study, overloaded: list[int], loading: Array) -> Iterator[str]:
    """`loading` is against today's ratings."""
    if autos := [network.branches[k].full_name for k in overloaded if network.branches[k].kind == "autotrans"]:
        yield f"No measure replaces {autos[0]}: it is an autotransformer."
    for catalogue, kind in zip(
        (ConductorCatalogue(network, study), TransformerCatalogue(network, study)), ("line", "transformer"), strict=True
    ):
        of_kind, needed = [k for k in overloaded if network.branches[k].kind == kind], catalogue.needed_amps(loading)
        usable = set(catalogue.eligible()) if of_kind else set()
        fixable = [k for k in of_kind if k in usable and catalogue.options([k], needed)]
        if fixable and not (is_planning(study) and catalogue.table in study.measures):
            yield (
                f"The measure {catalogue.table} would fix the overload of {counted(len(fixable), kind)}: add "
                "it to --measures."
            )
        if lacking := [k for k in of_kind if k in usable and k not in fixable]:
            more = f"; nor any for {counted(len(lacking) - 1, f'other {kind}')}" if len(lacking) > 1 else ""
            yield (
                f"The catalogue has no {catalogue.wanted(lacking[0], needed[lacking[0]])}, which "
                f"{network.branches[lacking[0]].full_name} needs{more}. Give one under {catalogue.table}.catalogue."
            )
        if fixed := [k for k in of_kind if k not in usable]:
            name = network.branches[fixed[0]].full_name
            yield f"No measure replaces {name}: it is a switch or a jumper, has no length to go by, or is excluded."
