"""Files as people save them, to values and back, with no I/O."""
