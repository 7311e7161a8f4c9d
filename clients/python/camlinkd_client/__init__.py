"""The Python client of camlinkd."""
