"""Hosting capacity: the most PV or load that a bus can take. docs/hosting.md has the method."""
