"""The cameras of this host together."""
