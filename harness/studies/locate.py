"""From what a user names as FEEDER to a model in memory."""

import os
from dataclasses import dataclass
from pathlib import Path

from harness.model.errors import FeederError, suggestion
from harness.opendss.files import find_master
from harness.opendss.remote import read_script
from harness.opendss.script import Script

DEFAULT_FEEDER = "la_guayaquil"
BUNDLED = {
    DEFAULT_FEEDER: "la_guayaquil is a reconstruction: the paper publishes no line or load table.",
    "baran_wu_33": "",
    "rio_claro": "rio_claro is an invented feeder.",
}


@dataclass(frozen=True)
class Model:
    name: str  # what finds it again: a bundled name, or an absolute path
    script: Script

    @property
    def provenance(self) -> str:
        return BUNDLED.get(self.name, "")


def models_folder() -> Path:
    package = Path(__file__).parents[1]
    return package / "dss_models" if (package / "dss_models").is_dir() else package.parent / "dss_models"


def is_bundled(feeder: str | os.PathLike[str]) -> bool:
    """A file of that name, or a folder with scripts in it, comes before a bundled model."""
    path = Path(feeder)
    return str(feeder) in BUNDLED and not path.is_file() and not any(path.glob("*.[dD][sS][sS]"))


def master_of(feeder: str | os.PathLike[str]) -> Path:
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


def read_model(feeder: str | os.PathLike[str], encoding: str | None, plan: Path | None = None) -> Model:
    master = master_of(feeder)
    return Model(str(feeder) if is_bundled(feeder) else os.path.normpath(master), read_script(master, plan, encoding))
