"""What a feeder is made of."""
