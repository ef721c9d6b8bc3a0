"""Find the few radial layouts on which the other measures are worth searching."""
