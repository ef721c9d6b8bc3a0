"""A differential fuzzer: `harness.simulate` against plain OpenDSS, on small random models."""
