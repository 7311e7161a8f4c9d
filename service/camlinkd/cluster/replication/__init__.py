"""Keeping profiles, assignments and tokens the same on every node."""
