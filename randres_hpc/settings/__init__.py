"""Each setting, defined once for flags, case files and the Python API."""
