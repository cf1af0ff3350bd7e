"""Steady base flows: Newton's method, continuation, the store and the loads."""
