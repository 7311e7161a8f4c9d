"""Which nodes there are, whether they are alive, and which cameras they have."""
