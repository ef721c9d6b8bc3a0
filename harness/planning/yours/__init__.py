"""The user's own plan becomes the option `yours`: its measures are recognised, priced and judged."""
