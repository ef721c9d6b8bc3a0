"""Keep the folders of the user's machine out of a page, which is made to be sent to other people."""

import re

_START = r"""(?<![^\s'"(\[=])"""
_ROOT = r"(?:[A-Za-z]:[\\/]+|~?/|\\\\(?:\?\\(?:[A-Za-z]:\\)?)?)"
# A folder's name may have spaces and apostrophes. It does not run on past a file's extension, or into the next path.
_FOLDER = r"""(?!\s)(?:(?!\.\w{2,4}[,.)]?\s|'\W|\s')[^\\/:;"\n])+(?<![\s(])[\\/]+"""
_FOLDERS = re.compile(f"{_START}{_ROOT}(?:{_FOLDER})+")


def without_folders(text: str) -> str:
    """Cut each absolute path, of POSIX or of Windows, down to its last name."""
    return _FOLDERS.sub("", text)
