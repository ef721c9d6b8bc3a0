"""Find a file however the letter case of its path was written."""

import os
from pathlib import Path
from typing import TypeAlias
from unicodedata import normalize

from harness.model.errors import FeederError

PathLike: TypeAlias = str | os.PathLike[str]


def exists(path: Path) -> bool:
    try:
        return path.exists()
    except (OSError, ValueError):
        return False


def _folded(name: str) -> str:
    return normalize("NFC", name).casefold()


def locate(base: Path, parts: tuple[str, ...], place: str) -> Path | None:
    """Walk from `base`, matching each part exactly or else in any letter case, as Windows does."""
    for part in parts:
        if exists(base / part):
            base = base / part
            continue
        try:
            matches = sorted(entry for entry in base.iterdir() if _folded(entry.name) == _folded(part))
        except (OSError, ValueError):
            return None
        if len(matches) > 1:
            names = " and ".join(match.name for match in matches)
            raise FeederError(f"{place}: '{part}' could be {names}; write the letter case of the one you mean.")
        if not matches:
            return None
        base = matches[0]
    return base
