"""A study's limits, resolved onto one network."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harness.model.arrays import Array
from harness.model.engine import Engine, States
from harness.model.errors import StudyError
from harness.model.metrics import Limits, voltage_excess
from harness.model.network import SQRT3, Network
from harness.model.plan import Sites
from harness.search.sites import on_level, primary_kv, require_level
from harness.search.space import Space
from harness.studies import study

_PROBES = 24


def bus_bands(network: Network, asked: study.Limits) -> tuple[Array, Array]:
    """[bus] the lowest and highest voltage allowed."""
    kv = np.array([bus.kv_ln for bus in network.buses]) * SQRT3
    low, high = (np.full(len(kv), limit) for limit in study.DEFAULT_BAND_PU)
    if asked.preset == "arconel":
        low[:], high[:] = 0.94, 1.06
    elif asked.preset == "ansi-c84.1-a":  # service voltage
        low[kv > 0.601] = 0.975
    for band in (asked, *asked.by_kv):
        chosen = np.ones(len(kv), bool)
        if isinstance(band, study.LevelBand):
            require_level(network, band.kv, "limits.by_kv")
            chosen = on_level(network, [band.kv])
        low[chosen] = low[chosen] if band.v_min is None else band.v_min
        high[chosen] = high[chosen] if band.v_max is None else band.v_max
    if (low >= high).any():
        k = np.argmax(low >= high)
        raise StudyError(f"limits: v_min ({low[k]:g}) must be below v_max ({high[k]:g}).")
    if asked.primary_only:
        other = ~on_level(network, [primary_kv(network)])
        low[other], high[other] = -np.inf, np.inf
    return low, high


def resolve_limits(network: Network, sites: Sites, asked: study.Limits) -> Limits:
    low, high = bus_bands(network, asked)
    outputs = [site.bus for site in sites.regulators]
    lagging = asked.pf_min if asked.pf_min is not None else 0.96 if asked.preset == "arconel" else 0.0
    return Limits(
        low[network.points.bus],
        high[network.points.bus],
        np.append(low[outputs], 0),
        np.append(high[outputs], 2),
        lagging,
        lagging if asked.pf_min_leading is None else asked.pf_min_leading,
    )


def set_apart_unreachable(
    network: Network, space: Space, engines: Sequence[Engine], before: Sequence[States], limits: Sequence[Limits]
) -> list[Limits]:
    """Lift the limits from voltages that are outside them upstream of every site, and that no plan mends.

    A bank does move the voltages upstream of it, so a sample of strong plans gets the chance to.
    """
    tops = np.zeros(len(network.buses), int)
    tops[[site.far_bus for site in space.sites.regulators] + [site.bus for site in space.sites.capacitors]] = 1
    upstream = (network.tree.accumulate(tops) == 0)[network.points.bus]
    rows = space.random(np.random.default_rng(0), _PROBES)
    space.capacitors.view(rows)[::2, :, 1:] = space.options.max_banks
    lifted = []
    for level, (engine, base, limit) in enumerate(zip(engines, before, limits, strict=True)):
        apart = upstream & (voltage_excess(base, limit)[0] > 0)
        if apart.any() and space.length:
            probes = engine.solve(space.batch(rows, level))
            too_low = base.v_pu[0] < limit.low_pu
            with np.errstate(invalid="ignore"):
                crossed = np.where(too_low, probes.v_pu >= limit.low_pu, probes.v_pu <= limit.high_pu)
            apart &= ~crossed[probes.converged].any(axis=0)
        low, high = np.where(apart, -np.inf, limit.low_pu), np.where(apart, np.inf, limit.high_pu)
        lifted.append(replace(limit, low_pu=low, high_pu=high))
    return lifted
