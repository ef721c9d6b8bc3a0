"""The models and example studies that come with the package."""

from pathlib import Path

from harness.model.paths import PathLike

DEFAULT_FEEDER = "la_guayaquil"
# Each with what a reader of its results must know.
BUNDLED = {
    DEFAULT_FEEDER: "la_guayaquil is a reconstruction: the paper publishes no line or load table.",
    "baran_wu_33": "",
    "rio_claro": "rio_claro is an invented feeder.",
    "rio_claro_year": "rio_claro_year is an invented feeder, with invented shapes.",
    "dos_valles": "dos_valles is an invented model of two feeders, with invented shapes.",
}


def models_folder() -> Path:
    package = Path(__file__).parents[1]
    return package / "dss_models" if (package / "dss_models").is_dir() else package.parent / "dss_models"


def is_bundled(feeder: PathLike) -> bool:
    """A file of that name, or a folder with scripts in it, comes before a bundled model."""
    path = Path(feeder)
    return str(feeder) in BUNDLED and not path.is_file() and not any(path.glob("*.[dD][sS][sS]"))
