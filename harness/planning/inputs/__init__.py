"""Turn the feeder's files and the study into a model, its limits and the load that is planned for."""
