"""Search for plans: a few scenarios stand for the year, and each verification adds to them."""
