"""What outlives the service, in SQLite."""
