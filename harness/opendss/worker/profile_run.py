"""Step a compiled feeder through a profile; taps and banks carry over from one step to the next."""

import math
from collections.abc import Sequence

from harness.model.arrays import Array
from harness.model.commands import InstalledRatio
from harness.model.metrics import Limits, output_excess, voltage_excess
from harness.model.network import Network
from harness.model.profile import Operations, Profile
from harness.opendss.compiled import Compiled, ControlState
from harness.opendss.levels import LevelSetter
from harness.opendss.read.states import StateReader


def run_profile(
    compiled: Compiled,
    network: Network,
    ratios: Sequence[InstalledRatio],
    ratio_sites: Array,
    profile: Profile,
    limits: Limits,
) -> Operations:
    compiled.run(["set tolerance=1e-7 maxcontroliter=100"])
    reader, setter = StateReader(network), LevelSetter(compiled)
    states = reader.blank(1, ratio_sites.shape[1], loading=False, detail=False)
    outside_h = unsolved_h = hunting_h = lost_kwh = 0.0
    tap_moves = switchings = 0
    v_min, v_max = math.inf, 0.0
    last: ControlState | None = None
    for step, hours in enumerate(profile.hours.tolist()):
        compiled.run(setter.commands(profile.level(step)))
        status = compiled.solve()
        now = compiled.control_state()
        if status != "converged":
            unsolved_h += hours
            hunting_h += hours if status == "hunting" else 0.0
            compiled.restore(last or now)
            continue
        reader.read(compiled, ratios, states, 0)
        if voltage_excess(states, limits).any() or output_excess(states, limits, ratio_sites).any():
            outside_h += hours
        lost_kwh += hours * float(states.losses_kw[0])
        v_min, v_max = min(v_min, float(states.v_pu.min())), max(v_max, float(states.v_pu.max()))
        if last:
            moved = {key: abs(tap - last.taps[key]) for key, tap in now.taps.items() if tap != last.taps[key]}
            tap_moves += sum(round(change / _tap_step(compiled, key)) for key, change in moved.items())
            switchings += sum(abs(now.steps(name) - last.steps(name)) for name in now.banks)
        last = now
    return Operations(
        hours=float(profile.hours.sum()),
        hours_outside_limits=outside_h + unsolved_h,
        hours_unsolved=unsolved_h,
        hours_hunting=hunting_h,
        energy_lost_kwh=lost_kwh,
        tap_operations=tap_moves,
        switch_operations=switchings,
        v_min=min(v_min, v_max),
        v_max=v_max,
    )


def _tap_step(compiled: Compiled, winding: tuple[str, int]) -> float:
    unit = compiled.dss.Transformers
    unit.Name(winding[0])
    unit.Wdg(winding[1])
    return float((unit.MaxTap() - unit.MinTap()) / unit.NumTaps())
