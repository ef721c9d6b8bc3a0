"""Read a meter file, as historians and spreadsheets export it. See docs/metered.md."""

from harness.study.meter.options import MeterOptions
from harness.study.meter.reading import read_meter

__all__ = ["MeterOptions", "read_meter"]
