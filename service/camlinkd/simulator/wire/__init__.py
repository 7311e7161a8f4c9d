"""The camera's side of the three serial protocols."""
