"""The value of a parameter at which the leading growth rate is zero."""
