"""Choose the engine that solves the power flows, check it against OpenDSS, and run it through a year."""
