"""One module for each thing that a user asks."""

from harness.model.errors import HarnessError

__all__ = ["HarnessError"]
