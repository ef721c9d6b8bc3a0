"""Run a stored result again, from its result.json."""

import logging
from dataclasses import replace
from pathlib import Path

from harness.model.errors import ResultError
from harness.model.result import Fleet, Reproduction, Result
from harness.studies.batch import batch
from harness.studies.locate import read_model
from harness.studies.optimize import optimize
from harness.studies.paper import paper
from harness.studies.record import read_record
from harness.studies.study_file import PathLike, resolve

log = logging.getLogger("harness")


def rerun(
    result: PathLike,
    *,
    feeder: PathLike | None = None,
    out: PathLike | bool | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result | Reproduction | Fleet:
    """Repeat the run stored in `result`, a folder or its result.json. `feeder` says where the model is now."""
    path = Path(result)
    record = read_record(path)
    kind = record["kind"]
    if kind not in ("optimize", "paper", "batch"):
        raise ResultError(f"{result}: results of {kind} cannot be rerun; those of optimize, paper and batch can.")
    if feeder is not None and kind != "optimize":
        raise ResultError(f"--feeder applies to a result of optimize, and {result} is one of {kind}.")
    try:
        study = None if kind == "paper" else resolve(record["study"])
        seed = record["seed"]
        if kind == "optimize":
            hashes = {str(feeder or record["feeder"]["path"]): record["feeder"]["sha256"]}
        else:
            hashes = {case["feeder"]: case["sha256"] for case in record["cases"]}
    except (KeyError, TypeError) as error:
        raise ResultError(f"{result}: the result is damaged: it lacks {error}.") from None
    changed = [
        f"The feeder {name} has changed since this result was written."
        for name, digest in hashes.items()
        if digest
        and (kind != "batch" or Path(name).exists())
        and read_model(name, study.encoding if study else None).script.sha256 != digest
    ]
    for message in changed:
        log.warning("%s", message)
    if kind == "paper":
        return paper(out=out, seed=seed, overwrite=overwrite, progress=progress)
    if kind == "batch":
        return batch(list(hashes), study=study, out=out or True, overwrite=overwrite, progress=progress)
    again = optimize(next(iter(hashes)), study=study, out=out, overwrite=overwrite, progress=progress)
    return replace(again, warnings=(*changed, *again.warnings))
