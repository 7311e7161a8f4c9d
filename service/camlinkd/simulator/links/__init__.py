"""The ways to reach a simulated camera's serial line."""
