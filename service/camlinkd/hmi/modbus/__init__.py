"""Modbus TCP. Only `server` needs the extra."""
