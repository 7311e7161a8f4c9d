"""Calls between nodes, over NATS."""
