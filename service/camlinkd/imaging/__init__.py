"""Port bytes to pixels, statistics and encoders, with no I/O."""
