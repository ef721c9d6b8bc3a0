"""These modules hold what several kinds of measure have in common."""
