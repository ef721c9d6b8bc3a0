"""Plans, their measures and their cost."""
