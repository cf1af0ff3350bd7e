"""The same flow with its open boundaries far away, from which the error of its domain is found."""
