"""Larger conductors."""
