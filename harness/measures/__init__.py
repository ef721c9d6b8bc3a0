"""One module for each kind of change that a plan can make, and the one place that lists them."""

from harness.measures import capacitors, regulators
from harness.model.measure import Kind

# In the order that a plan lists them.
KINDS: dict[str, Kind] = {kind.measure.kind: kind for kind in (regulators.KIND, capacitors.KIND)}
