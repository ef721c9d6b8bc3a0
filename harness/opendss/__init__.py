"""Everything that talks to OpenDSS. Private: the public names are those of `harness`."""
