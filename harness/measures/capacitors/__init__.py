"""This measure installs shunt capacitor banks."""
