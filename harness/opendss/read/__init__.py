"""The network out: what is read from a compiled feeder."""
