"""Judge a plan on the whole feeder: its limits through the year, and the building rules."""
