"""Write a result folder whole or not at all, and never lose an earlier one."""

import contextlib
import itertools
import json
import logging
import os
import re
import shutil
import time
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath
from typing import TypeAlias

from harness.model.errors import OutputError

log = logging.getLogger("harness")
Files: TypeAlias = dict[str, bytes]  # by their paths in the folder, with forward slashes
RECORD = "result.json"
_OURS = ("plan.dss", "changes.dss", RECORD, "buses.csv", "report.html")
_WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)[0-9¹²³]", re.IGNORECASE)  # no folder may be so named


def slug(name: str) -> str:
    """A folder name that is legal everywhere."""
    legal = re.sub(r"[^\w-]+", "_", name).strip("_")[:100] or "feeder"
    return f"{legal}_" if _WINDOWS_DEVICES.fullmatch(legal) else legal


def default_folder(name: str, feeder_folders: Iterable[Path] = ()) -> Path:
    """results/NAME-TIME, unless that would lie inside a feeder's own folder."""
    folders = [folder.resolve() for folder in feeder_folders]
    here, home = Path("results"), Path.home() / "harness-results"
    if not any(Path.cwd().resolve().is_relative_to(folder) for folder in folders):
        parent = here
    elif Path.home().resolve() not in folders:
        parent = home
        log.warning(
            "The working folder is the feeder's own, so results go under %s. Use --out to choose.",
            home,
            extra={"passing": True},
        )
    else:
        raise OutputError("The working folder is the feeder's own. Name a folder for the results with --out.")
    stem = f"{slug(name)}-{time.strftime('%Y%m%d-%H%M%S')}"
    names = itertools.chain([stem], (f"{stem}-{k}" for k in itertools.count(2)))
    return next(parent / name for name in names if not (parent / name).exists())


def check_folder(out: Path, overwrite: bool, names: Iterable[str] = _OURS) -> None:
    """Refuse now what `write_folder` would refuse after the work."""
    try:
        existing = next(folder for folder in (out.absolute(), *out.absolute().parents) if folder.exists())
        if not existing.is_dir():
            raise OutputError(f"{out}: cannot write results there: {existing} is a file.")
        taken = [name for name in names if (out / name).exists()]
        if taken and not overwrite:
            raise OutputError(
                f"{out} already holds {taken[0]}. Choose another --out, or pass --overwrite to "
                "replace the earlier result."
            )
        probe = existing / _hidden("probe")
        probe.mkdir()
        probe.rmdir()
    except (OSError, ValueError) as error:
        raise OutputError(f"{out}: cannot write results there: {getattr(error, 'strerror', error)}.") from None


def write_folder(out: Path, files: Mapping[str, bytes], overwrite: bool) -> None:
    """Everything is written aside first. Other files in `out` are left alone."""
    check_folder(out, overwrite, files)
    out = out.resolve()
    # A result is one rename away from its place, except in a folder that holds more, or that is in use.
    earlier = _listed_files(out)
    swappable = not out.exists() or _holds_only(out, earlier) and bool(earlier) and not Path.cwd().is_relative_to(out)
    swappable = swappable and (not out.exists() or os.access(out.parent, os.W_OK) and not os.path.ismount(out))
    staging = (out.parent if swappable else out) / _hidden("new")
    try:
        for name, data in files.items():
            (staging / name).parent.mkdir(parents=True, exist_ok=True)
            with (staging / name).open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        if swappable:
            _swap(out, staging)
        else:
            _merge(out, staging, list(files), earlier)
    except OSError as error:
        raise OutputError(f"{out}: cannot write the results: {error.strerror}. Any earlier result is intact.") from None
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _hidden(purpose: str) -> str:
    return f".harness-{purpose}-{uuid.uuid4().hex[:8]}"


def _listed_files(out: Path) -> list[str]:
    """What the result already in `out` says that it consists of."""
    try:
        listed = json.loads((out / RECORD).read_bytes())["files"]
        inside = [name for name in listed if not re.search(r"^/|\.\.|[\\:]", name)]
    except (OSError, ValueError, KeyError, TypeError):
        return []
    return [name for name in inside if (out / name).is_file()]


def _holds_only(out: Path, names: list[str]) -> bool:
    known = {*names, *(str(parent) for name in names for parent in PurePosixPath(name).parents)}
    return all(path.relative_to(out).as_posix() in known for path in out.rglob("*"))


def _swap(out: Path, staging: Path) -> None:
    aside = out.with_name(f"{out.name}{_hidden('earlier')}")
    if out.exists():
        out.rename(aside)
    try:
        staging.rename(out)
    except BaseException:
        if aside.exists():
            aside.rename(out)
        raise
    shutil.rmtree(aside, ignore_errors=True)


def _merge(out: Path, staging: Path, names: list[str], earlier: list[str]) -> None:
    """File by file, with a whole copy of the earlier result kept until the new result.json is in place."""
    backup = out / _hidden("earlier")
    replaced = [name for name in dict.fromkeys([*earlier, *names]) if (out / name).is_file()]
    try:
        for name in replaced:
            (backup / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(out / name, backup / name)
    except BaseException:
        shutil.rmtree(backup, ignore_errors=True)
        raise
    try:
        (out / RECORD).unlink(missing_ok=True)  # a half-replaced folder must not pass for a result
        for name in sorted(names, key=lambda name: name == RECORD):
            (out / name).parent.mkdir(parents=True, exist_ok=True)
            (staging / name).replace(out / name)
    except BaseException:
        for name in set(names) - set(replaced):
            with contextlib.suppress(OSError):
                (out / name).unlink()
        for name in replaced:
            with contextlib.suppress(OSError):  # the file that could not be replaced is still the earlier one
                shutil.copy2(backup / name, out / name)
        raise
    for name in set(earlier) - set(names):
        (out / name).unlink(missing_ok=True)
    shutil.rmtree(backup, ignore_errors=True)
