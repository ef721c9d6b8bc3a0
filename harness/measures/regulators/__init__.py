"""New step-voltage regulators."""
