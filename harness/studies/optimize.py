"""Find the best plan for a feeder."""

import logging
from dataclasses import replace
from pathlib import Path

from harness.model.result import Result
from harness.report.progress import progress_bar
from harness.studies.locate import BUNDLED, DEFAULT_FEEDER, is_bundled, master_of, models_folder, read_model
from harness.studies.output import check_folder, default_folder, write_folder
from harness.studies.pipeline import run_study
from harness.studies.record import result_files
from harness.studies.runtime import catching_interrupt, cores
from harness.studies.study_file import PathLike, StudyLike, resolve

log = logging.getLogger("harness")


def optimize(
    feeder: PathLike | None = None,
    *,
    study: StudyLike | None = None,
    out: PathLike | bool | None = None,
    regulators: int | None = None,
    capacitors: int | None = None,
    bank_kvar: float | None = None,
    max_banks: int | None = None,
    objective: str | None = None,
    v_min: float | None = None,
    v_max: float | None = None,
    pf_min: float | None = None,
    engine: str | None = None,
    seed: int | None = None,
    method: str | None = None,
    time_limit: float | None = None,
    encoding: str | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Place regulators and capacitors on `feeder`: a master file, a folder, or a bundled model's name.

    The other arguments are the flags of `harness optimize`, and override `study`. Files are written only if
    `out` is a folder, or True for a new one under results/.
    """
    open_ended = regulators is None and capacitors is None and objective != "cost"
    named_default = feeder is not None and str(feeder) == DEFAULT_FEEDER and is_bundled(feeder)
    if study is None and (feeder is None or named_default and open_ended):
        study = models_folder() / "studies" / "default.toml"
        log.info("Using the default study of %s, with the paper's limits.", DEFAULT_FEEDER)
    resolved = resolve(
        study,
        regulators=regulators,
        capacitors=capacitors,
        bank_kvar=bank_kvar,
        max_banks=max_banks,
        objective=objective,
        v_min=v_min,
        v_max=v_max,
        pf_min=pf_min,
        engine=engine,
        seed=seed,
        method=method,
        time_limit=time_limit,
        encoding=encoding,
    )
    feeder = feeder if feeder is not None else resolved.feeder or DEFAULT_FEEDER
    folder = output_folder(out, feeder, overwrite)
    with progress_bar(progress) as bar:
        model = read_model(feeder, resolved.encoding)
        with catching_interrupt() as interrupt:
            result = run_study(model, resolved, cores(threads), interrupt, bar)
            if folder:
                bar.stage("Writing the results")
                write_folder(folder, result_files(result), overwrite)
    return replace(result, out=folder)


def output_folder(out: PathLike | bool | None, feeder: PathLike, overwrite: bool) -> Path | None:
    if out is None or out is False:
        return None
    master = master_of(feeder)
    name = str(feeder) if str(feeder) in BUNDLED else f"{master.parent.name}-{master.stem}"
    folder = default_folder(name, [master.parent]) if out is True else Path(out)
    check_folder(folder, overwrite)
    return folder
