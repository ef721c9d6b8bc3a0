"""Find and read the files that a model refers to, however the reference was written."""

import codecs
import hashlib
import os
import re
from pathlib import Path, PureWindowsPath

from harness.model.errors import FeederError, StudyError
from harness.model.paths import exists, locate
from harness.model.text import decode

MAX_BYTES = 256 * 2**20  # of one file
MAX_TOTAL_BYTES = 2**30  # a thousand shapes of quarter hours are a third of this
MAX_READS = 20_000
_WORD = re.compile(r"""[^\s,=.!"'()\[\]{}]+""")


class Reader:
    """Reads a model's files within the limits, and remembers what it saw."""

    def __init__(self, home: Path, code_page: str | None) -> None:
        if code_page:
            try:
                codecs.lookup(code_page)
                b"a".decode(code_page, "ignore")
            except LookupError:
                raise StudyError(f"'{code_page}' is not a known encoding; try cp1252 or cp850.") from None
        self.home, self.code_page = home, code_page
        self.warnings: list[str] = []
        self.spellings: dict[str, bytes] = {}  # names beyond ASCII, as the user's files have them
        self.folders: set[Path] = set()
        self.size = self.reads = 0
        self.plain = True  # every file is in the form that OpenDSS itself reads
        self.digest = hashlib.sha256()

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def find(self, reference: str, folder: Path, place: str, suffixes: tuple[str, ...] = ("",)) -> Path | None:
        """The file meant by `reference`, written in a script whose working folder is `folder`."""
        for suffix in suffixes:
            written = PureWindowsPath(reference + suffix)
            native = Path(written.as_posix())
            if not written.anchor or native.is_absolute() and not reference.startswith(("\\\\", "//")):
                found = locate(Path(native.anchor) if native.anchor else folder, _relative(native), place)
                if found and found.is_file():
                    return found
            if written.anchor and os.name == "nt" and exists(native) and native.is_file():
                return native
            parts = written.parts[1:] if written.anchor else ()
            for start in range(max(len(parts) - 20, 0), len(parts)):
                for base in (folder, self.home):
                    found = locate(base, parts[start:], place)
                    if found and found.is_file():
                        self.warn(f"{place}: '{reference}' is not on this machine; using {found} instead.")
                        return found
        return None

    def raw(self, path: Path, place: str) -> bytes:
        data = self._read(path, place)
        self.digest.update(data)
        return data

    def text(self, path: Path, place: str) -> str:
        try:
            data = self._read(path, place)
            text, encoding, guessed = decode(data, self.code_page)
        except ValueError as error:
            raise FeederError(f"{place}: cannot read {path.name}: {error}.") from None
        cleaned = text.encode("utf-8")
        self.digest.update(cleaned)
        self.plain &= data.replace(b"\r\n", b"\n") == cleaned and "\xa0" not in text
        if not text.isascii():
            names = [word for word in _WORD.findall(re.sub(r"(!|//).*", "", text)) if not word.isascii()]
            for word in names:
                spelling = word.encode("utf-8" if encoding.startswith("utf") else encoding)
                self.spellings.setdefault(word.lower(), spelling)
            if guessed and names:
                self.warn(
                    f"{path.name} is not UTF-8 and was read as {encoding}. "
                    f"If the accents in '{min(names, key=len)}' look wrong, name its code page with --encoding, or "
                    "with encoding in the study."
                )
        return text

    def _read(self, path: Path, place: str) -> bytes:
        self.reads += 1
        if self.reads > MAX_READS:
            raise FeederError(f"{place}: the model reads more than the limit of {MAX_READS:,} files.")
        try:
            size = path.stat().st_size
            self.size += size
            if size > MAX_BYTES:
                raise FeederError(f"{place}: {path.name} is past the limit of {MAX_BYTES >> 20} MB for one file.")
            if self.size > MAX_TOTAL_BYTES:
                raise FeederError(
                    f"{place}: with {path.name} the model is past the limit of {MAX_TOTAL_BYTES >> 30} GB."
                )
            self.folders.add(path.resolve().parent)
            return path.read_bytes()
        except OSError as error:
            raise FeederError(f"{place}: cannot read {path}: {error.strerror}.") from None


def _relative(path: Path) -> tuple[str, ...]:
    return path.parts[1:] if path.anchor else path.parts


def masters(folder: Path) -> list[Path]:
    """The scripts in `folder` that each define a whole circuit."""
    try:
        scripts = sorted(p for p in folder.iterdir() if p.suffix.lower() == ".dss" and p.is_file())
    except OSError as error:
        raise FeederError(f"{folder}: cannot list the folder: {error.strerror}.") from None
    texts = {path: _commands_of(path) for path in scripts}
    circuit = re.compile(r"^\s*new\s+(object\s*=\s*)?[\"']?circuit\.", re.MULTILINE)
    candidates = [path for path in scripts if circuit.search(texts[path])]
    # A master may leave `new circuit` to a part that it redirects; a run script compiles a master.
    for _ in scripts:
        parts = {path: _redirecting(path, texts) for path in candidates if "master" not in path.name.lower()}
        raised = sorted({top for path in candidates for top in parts.get(path) or [path]})
        if raised == candidates:
            break
        candidates = raised
    return candidates


def find_master(folder: Path) -> Path:
    candidates = masters(folder)
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise FeederError(f"{folder}: no .dss file in this folder defines a circuit. Name the master file.")
    names = ", ".join(path.name for path in candidates)
    raise FeederError(f"{folder}: several files could be the master: {names}. Name one of them.")


def _commands_of(path: Path) -> str:
    try:
        return decode(path.read_bytes()).text.lower() if path.stat().st_size <= MAX_BYTES else ""
    except (OSError, ValueError):
        return ""


def _redirecting(part: Path, texts: dict[Path, str]) -> list[Path]:
    pattern = re.compile(rf"^\s*redirect\s+(file\s*=\s*)?\W*{re.escape(part.name.lower())}", re.MULTILINE)
    return [
        p for p, text in texts.items() if p != part and not p.name.lower().startswith("run") and pattern.search(text)
    ]
