"""Add a study's new connections to the model, and find what each causes. See docs/connections.md."""
