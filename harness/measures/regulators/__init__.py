"""This measure installs step-voltage regulators."""
