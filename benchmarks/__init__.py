"""Measured figures, each beside a peer from the same run. Run `python -m benchmarks`."""
