"""From what a user names as FEEDER to a model in memory."""

import os
from dataclasses import dataclass
from pathlib import Path

from harness.model.errors import FeederError, suggestion
from harness.model.paths import PathLike
from harness.opendss.script.contents import Script
from harness.opendss.script.files import find_master
from harness.opendss.worker.proxy import read_script
from harness.study.bundled import BUNDLED, is_bundled, models_folder


@dataclass(frozen=True)
class Model:
    name: str  # what finds it again: a bundled name, or an absolute path
    script: Script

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
