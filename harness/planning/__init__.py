"""One study on one feeder: choose the engine, search, confirm, select."""
