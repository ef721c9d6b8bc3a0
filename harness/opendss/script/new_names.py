"""Tell OpenDSS which names of elements are known to be new.

Its search for an earlier element of the same name grows with the square of the feeder, and is half the time of
compiling a large one. So it searches only for a name that may have been used, and refuses that itself.
"""

from collections.abc import Callable


class NewNames:
    def __init__(self, emit: Callable[[str], None]) -> None:
        """`emit` adds a command to the script."""
        self._emit = emit
        self._defined: set[tuple[str, str]] | None = None  # the circuit's objects, while all of them are known here
        self._vouching = False  # OpenDSS has been told not to look for duplicates

    def define(self, target: str, kind: str, name: str) -> None:
        """Call this before the command `new target`, which makes the object `kind`.`name`."""
        if target.lower().startswith("circuit."):
            self._vouch(False)
            self._defined = {(kind, name)}
        elif "@" in name:  # OpenDSS puts a variable's value in its place
            self.leave_to_opendss()
        elif self._defined is not None:
            key = (kind, name.lower())
            self._vouch(key not in self._defined)
            self._defined.add(key)

    def leave_to_opendss(self) -> None:
        """Vouch for no further name in this circuit."""
        self._vouch(False)
        self._defined = None

    def _vouch(self, name_is_new: bool) -> None:
        if name_is_new != self._vouching:
            self._emit(f"set allowduplicates={'yes' if name_is_new else 'no'}")
            self._vouching = name_is_new
