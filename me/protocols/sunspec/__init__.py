"""SunSpec Modbus TCP, at both ends."""
