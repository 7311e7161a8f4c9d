"""One live camera: connection state, changes, jobs, frames and events."""
