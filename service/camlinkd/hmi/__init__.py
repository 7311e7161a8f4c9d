"""Modbus TCP and OPC UA, translated to calls on the fleet."""
