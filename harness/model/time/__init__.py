"""How load and generation change over time, and what a run through a year finds."""
