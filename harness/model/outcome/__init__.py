"""What a command hands back to its caller."""
