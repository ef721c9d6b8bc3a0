"""Put together the result of a study."""
