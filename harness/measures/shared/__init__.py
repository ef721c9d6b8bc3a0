"""What several kinds of measure have in common."""
