"""Serving requests for another node's cameras. It is loaded only in a cluster."""
