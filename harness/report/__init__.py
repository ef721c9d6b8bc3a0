"""Plots, tables and pages. Private: the public names are those of `harness`."""
