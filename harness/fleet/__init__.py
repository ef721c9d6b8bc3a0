"""Many feeders: finding them, running each in a process of its own, and ranking them."""
