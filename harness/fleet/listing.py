"""Turn the files, folders and globs of a batch into named feeders."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path

from harness.model.errors import FeederError
from harness.model.paths import PathLike
from harness.opendss.script.files import masters
from harness.results.folder import slug
from harness.study.bundled import is_bundled


def list_feeders(asked: Sequence[PathLike], skip: Path | None) -> dict[str, str]:
    """Each feeder under a name that can be a folder's. One that is missing stays in, to be reported as failed."""
    found: list[str] = []
    for item in asked:
        if is_bundled(item):
            found.append(str(item))
            continue
        paths = [Path(item)]
        if not os.path.exists(item) and glob.has_magic(str(item)):  # noqa: PTH110 (a pattern is no path on Windows)
            paths = [Path(p) for p in sorted(glob.glob(str(item), recursive=True))]  # noqa: PTH207 (may be absolute)
            if not paths:
                raise FeederError(f"{item}: nothing matches this pattern.")
        for path in paths:
            inside = _masters_below(path, skip) if path.is_dir() else []
            found += [os.path.normpath(master.absolute()) for master in inside or [path]]
    found = list(dict.fromkeys(found))
    if not found:
        raise FeederError("A batch needs at least one feeder.")
    return dict(zip(_names(found), found, strict=True))


def _masters_below(folder: Path, skip: Path | None) -> list[Path]:
    """A folder's own masters or, if it has none, those of the folders in it."""
    if own := masters(folder):
        return own
    inner = [p for p in sorted(folder.iterdir()) if p.is_dir() and not p.is_symlink() and not p.name.startswith(".")]
    below = [(p, _masters_below(p, skip)) for p in inner if not (skip and p.resolve() == skip.resolve())]
    # A folder with scripts but no readable master is a broken feeder, not an empty place.
    return [m for p, found in below for m in found or ([p] if any(p.glob("*.[dD][sS][sS]")) else [])]


def _names(feeders: list[str]) -> list[str]:
    """The file's own name, with as many parent folders as it takes to tell it apart."""
    parts = [[*Path(f).parent.parts, Path(f).stem] for f in feeders]
    depth = [2 if p[-1].lower().startswith("master") else 1 for p in parts]
    for _ in range(max(map(len, parts))):
        names = [slug("-".join(p[-d:])) for p, d in zip(parts, depth, strict=True)]
        lowered = [name.lower() for name in names]
        depth = [d + (lowered.count(name) > 1) for d, name in zip(depth, lowered, strict=True)]
    return [name if lowered.count(name.lower()) == 1 else f"{name}-{k + 1}" for k, name in enumerate(names)]
