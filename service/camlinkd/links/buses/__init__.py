"""Registers over a link, in each protocol."""
