"""Small state-space networks, which simulate a system from the inputs that drive it."""
