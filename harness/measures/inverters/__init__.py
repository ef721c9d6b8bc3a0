"""New settings for existing inverters."""
