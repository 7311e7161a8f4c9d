"""Fetching frames from a camera's node, straight over HTTP."""
