"""Tell a crew where the control of a capacitor bank has its sensors, and what their ratios are."""

from harness.measures.shared.local_controls import LocalControl
from harness.measures.shared.wording import CT_AMPS, pt_words
from harness.model.feeder.network import Network

_CT_SECONDARY_AMPS = 5  # the usual one; the settings are in primary units, so any other serves as well


def control_sensors(network: Network, control: LocalControl, bus: str, unit_v: float, delta: bool) -> str:
    """Describe the sensors of a local control. `unit_v` is the nominal voltage across each unit of its bank."""
    if control.mode == "voltage":
        across = "across its first two phases" if delta else "phase to neutral, averaged over its phases"
        return f"Voltage at its own bus, {bus}, {across}: {pt_words(unit_v)}. It needs no CT."
    return f"{line_sensor(network, 'kvar', control.element, control.terminal)} At the same place, {pt_words(unit_v)}."


def line_sensor(network: Network, mode: str, element: str, terminal: int) -> str:
    """Describe a sensor of kvar or of current, at a branch's terminal from 1. Its CT is sized for that branch."""
    if element not in network.branch_index:
        return f"It senses {mode} in {element}, which is not in the feeder as it stands."
    branch = network.branches[network.branch_index[element]]
    place = f"It senses {mode} in {element}, at its end at bus '{network.buses[branch.buses[terminal - 1]].name}'"
    primary = next((amps for amps in CT_AMPS if amps >= branch.norm_amps), None)
    if not branch.stated_rating:
        ct = "The model states no rating there, so choose the CT for the conductor on site"
    elif primary is None:
        ct = f"Choose a CT for its rating of {branch.norm_amps:,.0f} A"
    else:
        ct = f"CT ratio {primary}:{_CT_SECONDARY_AMPS}, for its rating of {branch.norm_amps:,.0f} A"
    return f"{place}. {ct}; the settings are primary values, so enter the ratio that is fitted."
