"""Every route of the service, declared once."""
