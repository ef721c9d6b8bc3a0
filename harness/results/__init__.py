"""The result folder: its schema, writing, reading and comparison."""
