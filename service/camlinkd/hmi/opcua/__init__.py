"""OPC UA. `config` works without the extra."""
