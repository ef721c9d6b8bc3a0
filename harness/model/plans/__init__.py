"""These modules define plans, their measures and their cost."""
