"""The arguments that commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

FEEDER_HELP = (
    "A master .dss file, a folder holding one, or a bundled model: la_guayaquil, baran_wu_33, rio_claro, "
    "rio_claro_year, dos_valles."
)
ENGINE_HELP = "auto, zbus, gauss-seidel or opendss. Default: auto."

Feeder = Annotated[str, Argument(help=FEEDER_HELP, show_default=False)]
Study = Annotated[str | None, Option(metavar="STUDY.toml", help="A study file, or the name of a bundled example.")]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="The folder for the results. Default: a new one under results/.")
]
MaybeOut = Annotated[Path | None, Option(metavar="DIR", help="Also write a page, its plots and tables here.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an earlier result in the --out folder.")]
Plan = Annotated[Path | None, Option(metavar="PLAN.dss", help="OpenDSS commands to apply to the feeder first.")]
Engine = Annotated[str, Option(metavar="NAME", help=ENGINE_HELP, show_default=False)]
Json = Annotated[bool, Option("--json", help="Print JSON, and nothing else, on standard output.")]
Seed = Annotated[int | None, Option(metavar="N", help="The same seed gives the same result. Default: 1.")]
VMin = Annotated[float | None, Option(metavar="PU", help="The lowest voltage allowed. Default: 0.95.")]
VMax = Annotated[float | None, Option(metavar="PU", help="The highest voltage allowed. Default: 1.05.")]
Encoding = Annotated[
    str | None, Option(metavar="NAME", help="The code page of files that are not UTF. Default: cp1252.")
]
Threads = Annotated[int | None, Option(metavar="N", help="Cores to use. Default: all.")]
