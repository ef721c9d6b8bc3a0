"""This package runs one study on one feeder. `pipeline.py` calls its folders in turn."""
