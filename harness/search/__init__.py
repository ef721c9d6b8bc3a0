"""This private package encodes plans and searches among them. The public names are in `harness`."""
