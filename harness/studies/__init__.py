"""One module for each thing a user asks. Private: the public names are those of `harness`."""

from harness.model.errors import HarnessError

__all__ = ["HarnessError"]
