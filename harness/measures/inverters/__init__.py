"""This measure changes the settings of existing inverters."""
