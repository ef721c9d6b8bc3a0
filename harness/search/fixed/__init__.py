"""Only a fixed study uses these methods. `default.py` chooses the form of its default search."""
