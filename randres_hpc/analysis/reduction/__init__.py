"""Balanced state-space models from actuators to sensors."""
