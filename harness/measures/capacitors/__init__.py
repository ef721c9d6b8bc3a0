"""New shunt capacitor banks."""
