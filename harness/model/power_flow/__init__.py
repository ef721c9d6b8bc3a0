"""What is asked of a power flow, and what it gives back."""
