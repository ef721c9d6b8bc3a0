"""One module for each kind of change that a plan can make, and the one place that lists them."""

from harness.measures import (
    bank_settings,
    capacitors_by_rule,
    conductors,
    inverters,
    regulator_settings,
    regulators_by_rule,
    taps,
    transformers,
)
from harness.model.plans.measure import Kind

# In the order that a plan lists them, and that their commands are run in.
_MODULES = (
    regulators_by_rule,
    capacitors_by_rule,
    regulator_settings,
    bank_settings,
    taps,
    inverters,
    conductors,
    transformers,
)
KINDS: dict[str, Kind] = {module.KIND.measure.kind: module.KIND for module in _MODULES}
