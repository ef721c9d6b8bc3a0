"""The methods that only a fixed study uses. `default.py` chooses the form of its default search."""
