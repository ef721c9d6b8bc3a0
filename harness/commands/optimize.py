"""Find the best plan for a feeder."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from harness.model.outcome.result import Result
from harness.model.paths import PathLike
from harness.model.plans.plan import Plan
from harness.planning.inputs.feeder_files import master_of, read_studied
from harness.planning.inputs.outlook import studies_in
from harness.planning.outcome.folder import study_files
from harness.planning.pipeline import run_study
from harness.planning.runtime import Deadline, catching_interrupt, cores
from harness.report.progress import progress_bar
from harness.results.folder import check_folder, default_folder, write_folder
from harness.results.writing import result_files
from harness.study.bundled import BUNDLED, DEFAULT_FEEDER, is_bundled, models_folder
from harness.study.flags import Key, given_flags
from harness.study.loading import StudyLike, kind_asked, resolve

log = logging.getLogger("harness")


def optimize(
    feeder: PathLike | None = None,
    *,
    study: StudyLike | None = None,
    plan: Plan | PathLike | None = None,
    out: PathLike | bool | None = None,
    regulators: Annotated[int | None, Key("regulators.count")] = None,
    capacitors: Annotated[int | None, Key("capacitors.count")] = None,
    bank_kvar: Annotated[float | None, Key("capacitors.bank_kvar")] = None,
    max_banks: Annotated[int | None, Key("capacitors.max_banks")] = None,
    objective: Annotated[str | None, Key("objective")] = None,
    v_min: Annotated[float | None, Key("limits.v_min")] = None,
    v_max: Annotated[float | None, Key("limits.v_max")] = None,
    pf_min: Annotated[float | None, Key("limits.pf_min")] = None,
    engine: Annotated[str | None, Key("engine")] = None,
    seed: Annotated[int | None, Key("seed")] = None,
    method: Annotated[str | None, Key("search.method")] = None,
    time_limit: Annotated[float | None, Key("search.time_limit_s")] = None,
    encoding: Annotated[str | None, Key("encoding")] = None,
    measures: Annotated[str | Sequence[str] | None, Key("measures")] = None,
    year: bool = False,
    as_modelled: bool = False,
    threads: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Find the best plan for a feeder. The arguments from `regulators` to `measures` override the study.

    A feeder given alone gets a planning study, whose plan holds all year. Counts of devices ask for a fixed study.

    Args:
        feeder: A master file, a folder holding one, or a bundled model's name. Default: the study's, or la_guayaquil.
        study: A study file, a bundled example's name, a dictionary with the file's keys, or a `Study`.
        plan: Your own plan: a `Plan`, a script of OpenDSS commands, or a result folder. A planning study prices and
            judges it as the option `yours`, and also searches from it.
        out: A folder to write the results to, or True for a new one under results/. Default: nothing is written.
        regulators: Install exactly this many regulators; at most this many if the objective is cost.
        capacitors: The same for capacitor sites. Given one count alone, the other is 0.
        bank_kvar: One bank's three-phase kvar. Default: 150.
        max_banks: The most banks at one bus. Default: 8.
        objective: deviation (the default with counts), losses, or cost (the default without).
        v_min: The lowest voltage allowed, in pu. Default: 0.95.
        v_max: The highest voltage allowed, in pu. Default: 1.05.
        pf_min: The lowest power factor allowed at the source. Default: none.
        engine: The power flow that searches: auto, zbus, gauss-seidel or opendss. Default: auto.
        seed: The same seed gives the same plan. Default: 1.
        method: default, exhaustive or paper.
        time_limit: Seconds for the whole command, but for a last confirmation of the best plan. Default: 600;
            twice that in stages, and as much again for each connection.
        encoding: The code page of files that are not UTF. Default: cp1252.
        measures: Exactly those that the study may use. Default: settings, taps, phases, regulators and capacitors.
            There are also switches, inverters, conductors and transformers.
        year: Make it a planning study. Counts are then upper bounds.
        as_modelled: Make it a fixed study, judged at the snapshot or at the study's levels. With `measures`, it
            judges those for any `objective`, and counts are upper bounds.
        threads: Cores to use. Default: all.
        overwrite: Replace an earlier result in `out`.
        progress: Show progress on standard error.
    """
    flags = given_flags(optimize, locals())
    kind, counts = kind_asked(year, as_modelled, measures), regulators is not None or capacitors is not None
    if (
        study is None
        and feeder is not None
        and kind is None
        and not counts
        and str(objective or "cost").lower() == "cost"
    ):
        if str(engine).lower() != "gauss-seidel":
            kind = "planning"
        else:
            log.warning("The gauss-seidel engine has no controls, so this is a fixed study, of the base case alone.")
    named_default = feeder is not None and str(feeder) == DEFAULT_FEEDER and is_bundled(feeder)
    papers_own = feeder is None or named_default and not counts and objective != "cost"
    if study is None and papers_own and not (year or measures is not None):
        study, kind = models_folder() / "studies" / "default.toml", None
        log.info("Using the default study of %s, with the paper's limits.", DEFAULT_FEEDER)
    resolved = resolve(study, flags, kind)
    feeder = feeder if feeder is not None else resolved.feeder or DEFAULT_FEEDER
    folder = _output_folder(out, feeder, overwrite)
    saved = False

    def save(result: Result, whole: bool = False) -> None:
        """The confirmed plan goes to the folder at once, and is replaced when the rest has been worked out."""
        nonlocal saved
        if folder:
            bar.stage("Writing the results" if whole else "Saving the plan")
            write_folder(folder, study_files(result) if whole else result_files(result, {}), overwrite or saved)
            saved = True

    with progress_bar(progress) as bar, catching_interrupt() as interrupt:
        deadline = Deadline(resolved.search, interrupt, studies_in(resolved))
        bar.stage("Reading the model's files")
        result = run_study(read_studied(feeder, resolved), resolved, cores(threads), deadline, bar, save, plan)
        save(result, whole=True)
    return replace(result, out=folder)


def _output_folder(out: PathLike | bool | None, feeder: PathLike, overwrite: bool) -> Path | None:
    if out is None or out is False:
        return None
    master = master_of(feeder)
    name = str(feeder) if str(feeder) in BUNDLED else f"{master.parent.name}-{master.stem}"
    folder = default_folder(name, [master.parent]) if out is True else Path(out)
    check_folder(folder, overwrite)
    return folder
