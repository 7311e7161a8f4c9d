"""HTTP and WebSocket, translated to calls on the fleet."""
