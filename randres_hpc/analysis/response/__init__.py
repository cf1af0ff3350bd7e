"""Transfer functions from actuators to sensors, and the exact response to a given forcing."""
