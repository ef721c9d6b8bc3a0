"""The planning study: a plan that holds all year, with a margin. See docs/planning.md."""
