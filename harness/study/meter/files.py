"""Read and clean the files of a study's meters."""

from dataclasses import fields, replace
from pathlib import Path

from harness.model.errors import StudyError
from harness.model.time.cleaning import Cleaning, clean
from harness.model.time.readings import Readings
from harness.model.time.shapes import MOST_STEPS
from harness.study.loading import read_text
from harness.study.meter.options import MeterOptions
from harness.study.meter.reading import read_meter
from harness.study.meter.schema import FEEDER_NAME, Meter
from harness.study.schema import Study

_ROUND_MINUTES = (1, 5, 15, 30, 60)  # to which readings are averaged, if they are too many; longer steps hide the peak


def read_meters(study: Study, feeder_name: str) -> tuple[Cleaning, ...]:
    """Return the readings of the meter at the head, and then those of each further one."""
    if not (metered := study.metered):
        return ()
    cleanings = []
    for meter in (metered, *metered.meters):
        path = Path((meter.csv or metered.csv).replace(FEEDER_NAME, feeder_name))
        readings = _not_too_many(path, read_text(path, study.encoding), _options(meter, feeder_name))
        cleanings.append(clean(readings, meter.clean, meter.keep))
    return tuple(cleanings)


def _options(meter: Meter, feeder_name: str) -> MeterOptions:
    options = MeterOptions(**{own.name: getattr(meter, own.name) for own in fields(MeterOptions)})
    return replace(options, meter=options.meter and options.meter.replace(FEEDER_NAME, feeder_name))


def _not_too_many(path: Path, text: str, options: MeterOptions) -> Readings:
    readings = read_meter(path, text, options)
    axis = readings.axis
    if axis.count <= MOST_STEPS:
        return readings
    fitting = [minutes for minutes in _ROUND_MINUTES if axis.count * axis.step_hours * 60 / minutes < MOST_STEPS]
    if options.step_minutes or not fitting:
        remedy = "Give a longer metered.step_minutes" if fitting else "Cut the file to its last four years or fewer"
        raise StudyError(
            f"{path}: its readings make {axis.count:,} steps, and a run has at most {MOST_STEPS:,}. {remedy}."
        )
    readings = read_meter(path, text, replace(options, step_minutes=fitting[0]))
    note = f"The readings are averaged over {fitting[0]} minutes, as a run has at most {MOST_STEPS:,} steps."
    return replace(readings, notes=(*readings.notes, note))
