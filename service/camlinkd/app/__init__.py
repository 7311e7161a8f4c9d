"""Where configuration becomes running objects."""
