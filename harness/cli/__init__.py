"""Arguments in, exit status out. Private: the public names are those of `harness`."""
