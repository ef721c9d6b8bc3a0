"""Run a stored result again, from its result.json."""

import logging
from dataclasses import replace
from pathlib import Path

from harness.commands.batch import batch
from harness.commands.optimize import optimize
from harness.commands.paper import paper
from harness.model.errors import ResultError
from harness.model.outcome.fleet import Fleet
from harness.model.outcome.reproduction import Reproduction
from harness.model.outcome.result import Result
from harness.model.paths import PathLike
from harness.planning.inputs.feeder_files import read_studied
from harness.results.reading import read_record
from harness.results.schema import BatchRecord, OptimizeRecord, PaperRecord
from harness.study.loading import resolve
from harness.study.schema import Study

log = logging.getLogger("harness")


def rerun(
    result: PathLike,
    *,
    feeder: PathLike | None = None,
    out: PathLike | bool | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result | Reproduction | Fleet:
    """Run a stored result again.

    Args:
        result: A result folder of `optimize`, `paper` or `batch`, or its result.json.
        feeder: Where the feeder is now, if it has moved.
        out: A folder to write the results to, or True for a new one under results/. Default: nothing is written.
        overwrite: Replace an earlier result in `out`.
        progress: Show progress on standard error.
    """
    record = read_record(Path(result))
    if not isinstance(record, OptimizeRecord | PaperRecord | BatchRecord):
        raise ResultError(
            f"{result}: results of {record.kind} cannot be rerun; those of optimize, paper and batch can."
        )
    if isinstance(record, OptimizeRecord):
        name, study = str(feeder or record.feeder.path), resolve(record.study)
        changed = _warn_if_changed({name: record.feeder.sha256}, study)
        folder = Path(result).parent if Path(result).is_file() else Path(result)
        plan = folder / record.yours.script if record.yours else None
        again = optimize(name, study=study, plan=plan, out=out, overwrite=overwrite, progress=progress)
        return replace(again, warnings=(*changed, *again.warnings))
    if feeder is not None:
        raise ResultError(f"--feeder applies to a result of optimize, and {result} is one of {record.kind}.")
    hashes = {case.feeder: case.sha256 for case in record.cases}
    if isinstance(record, PaperRecord):
        _warn_if_changed(hashes, Study())
        return paper(out=out, seed=record.seed, overwrite=overwrite, progress=progress)
    study = resolve(record.study)
    # A feeder that is gone, or was never read, is left for the batch to report as failed.
    _warn_if_changed({name: digest for name, digest in hashes.items() if digest and Path(name).exists()}, study)
    return batch(list(hashes), study=study, out=out or True, overwrite=overwrite, progress=progress)


def _warn_if_changed(hashes: dict[str, str], study: Study) -> list[str]:
    messages = [
        f"The feeder {name}{', or its meter file,' * bool(study.metered)} has changed since this result was written."
        for name, digest in hashes.items()
        if read_studied(name, study).script.sha256 != digest
    ]
    for message in messages:
        log.warning("%s", message)
    return messages
