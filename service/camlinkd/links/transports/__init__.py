"""Streams of bytes to a camera's serial line."""
