"""Bytes to text, for every kind of file that people bring."""

import codecs
import re
from typing import NamedTuple

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]")
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")


class Decoded(NamedTuple):
    text: str  # lines end in "\n"
    encoding: str
    guessed: bool  # the file is in some code page, and does not say which


def decode(data: bytes, code_page: str | None = None) -> Decoded:
    """Decode by byte-order mark, else as UTF-8, else in a code page. Raises ValueError on binary data."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _bare_utf16(data)
    data = data if encoding or code_page else _mend_stray_bytes(data)
    for candidate in [encoding] if encoding else ["utf-8", *([code_page] if code_page else ["cp1252", "latin-1"])]:
        try:
            text = data.decode(candidate)
        except UnicodeError:
            continue
        # DOS editors end a file with Ctrl-Z, and joined files carry marks in the middle.
        text = text.rstrip("\x1a").replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
        text, stray = _CONTROL.subn(" ", text.rstrip("\x00") if text.strip("\x00") else text)
        if stray > 0.02 * len(text):  # exported models do carry the odd control character
            raise ValueError("it is a binary file, not text")
        return Decoded(text, candidate, not code_page and candidate in ("cp1252", "latin-1"))
    raise ValueError(f"it is not valid {encoding or code_page} text")


def _mend_stray_bytes(data: bytes) -> bytes:
    """A UTF-8 file with a line pasted in from a code page is still UTF-8."""
    text = data.decode("utf-8", "surrogateescape")
    stray = len(_STRAY.findall(text))
    if not stray or len(re.findall(r"[^\x00-\x7f]", text)) <= 2 * stray:
        return data
    return _STRAY.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text).encode()


def _bare_utf16(data: bytes) -> str | None:
    head = data[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.05 * len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def counted(count: int, noun: str) -> str:
    """'1 bus', '2 buses'."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {noun}es" if noun.endswith(("s", "ch")) else f"{count:,} {noun}s"
