"""This measure replaces conductors with larger ones."""
