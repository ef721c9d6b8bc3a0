"""Solve the feeder with no plan: its snapshot, its year, and the statistics from which measures choose their sites."""
