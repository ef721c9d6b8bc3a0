"""Give OpenDSS the last word on the plans that a search has found."""
