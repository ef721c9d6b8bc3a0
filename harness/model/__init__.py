"""Plain data and pure functions. Private: the public names are those of `harness`."""
