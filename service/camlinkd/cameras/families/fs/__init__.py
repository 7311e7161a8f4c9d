"""Sentech FS-B line-scan cameras."""
