"""Files in: follow a model's references, and withhold what is not safe to run."""
