"""Sentech FS line-scan cameras."""
