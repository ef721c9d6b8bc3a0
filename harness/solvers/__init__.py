"""Native power flow. Private: the public names are those of `harness`."""
