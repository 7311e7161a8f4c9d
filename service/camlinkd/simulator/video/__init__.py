"""When frames are exposed, and what they show."""
