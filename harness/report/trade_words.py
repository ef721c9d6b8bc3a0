"""Put stored names and per-unit voltages into the trade's words. The stored names stay, as programs match them."""

import re

from harness.model.power_flow.engine import Level
from harness.report.maps.phases import BASE_VOLTS

_OPTIONS = {"most progress for its money": "best-value partial mitigation"}


def option_words(name: str) -> str:
    return _OPTIONS.get(name, name)


def time_words(when: str) -> str:
    """Reword the name of a level or a step, which may go on to give a margin or a year."""
    when = re.sub(rf"^{Level().name}\b", "base case", when)
    return re.sub(r"^loadmult\b", "load multiplier", when)


def place_words(where: str) -> str:
    """Set a bus's name apart, in the `where` of a finding. An element's name already starts with its class."""
    return re.sub(r"^(bus|the regulator on line) (.+)", r"\1 '\2'", where)


def voltage_words(pu: float, digits: int = 4) -> str:
    return f"{pu:.{digits}f} pu ({BASE_VOLTS * pu:.1f} V)"


def limit_words(pu: float) -> str:
    return f"{pu:g} pu ({BASE_VOLTS * pu:.4g} V)"


def on_phase(letters: str) -> str:
    """Return words to follow a voltage, from the `phase` of a finding; or none, if it has no phase."""
    return f" on phase{'s' * (len(letters) > 1)} {letters}" if letters else ""
