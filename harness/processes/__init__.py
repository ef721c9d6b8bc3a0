"""Child processes that run our functions."""
