"""Sites, encodings and search methods. Private: the public names are those of `harness`."""
