"""The encoding of plans, and the methods of search. This package is private; the public names are in `harness`."""
