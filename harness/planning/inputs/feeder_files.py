"""From what a user names as FEEDER to a model in memory."""

import hashlib
import os
from dataclasses import dataclass, replace
from pathlib import Path

from harness.model.errors import FeederError, suggestion
from harness.model.paths import PathLike
from harness.model.time.cleaning import Cleaning
from harness.opendss.script.contents import Script
from harness.opendss.script.files import find_master
from harness.opendss.worker.proxy import read_script
from harness.study.bundled import BUNDLED, is_bundled, models_folder
from harness.study.schema import Study


@dataclass(frozen=True)
class Model:
    name: str  # what finds it again: a bundled name, or an absolute path
    script: Script
    meters: tuple[Cleaning, ...] = ()  # the readings of a study's meters

    @property
    def provenance(self) -> str:
        return BUNDLED.get(self.name, "")


def master_of(feeder: PathLike) -> Path:
    if is_bundled(feeder):
        return models_folder() / str(feeder) / "master.dss"
    path = Path(feeder)
    try:
        if path.is_dir():
            return find_master(path.absolute())
        if path.is_file():
            return path.absolute()
        neighbours = [p.name for p in path.parent.iterdir()] if path.parent.is_dir() else []
    except (OSError, ValueError) as error:
        raise FeederError(f"{feeder}: cannot be opened: {error}.") from None
    hint = suggestion(path.name, [*neighbours, *BUNDLED], 0.6) or f" The bundled models are {', '.join(BUNDLED)}."
    raise FeederError(f"{feeder}: there is no such file or folder.{hint}")


def read_model(feeder: PathLike, encoding: str | None, plan: Path | None = None) -> Model:
    master = master_of(feeder)
    return Model(str(feeder) if is_bundled(feeder) else os.path.normpath(master), read_script(master, plan, encoding))


def read_studied(feeder: PathLike, study: Study) -> Model:
    """Read the model, and the study's meter files. Its hash then covers their readings, however they are written."""
    model = read_model(feeder, study.encoding)
    if not study.metered:
        return model
    from harness.study.meter.files import read_meters  # loads pandas

    meters, digest = (
        read_meters(study, Path(model.script.path).parent.name),
        hashlib.sha256(model.script.sha256.encode()),
    )
    for readings in (cleaning.cleaned for cleaning in meters):
        digest.update(readings.axis.span.encode())
        for quantity in sorted(readings.series):
            digest.update(readings.series[quantity].astype("<f4").tobytes())
    return Model(model.name, replace(model.script, sha256=digest.hexdigest()), meters)
