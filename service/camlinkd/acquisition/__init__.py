"""A camera's frames, from its grabber to whoever takes them, and the triggers that cause them."""
