"""Pictures of fields in a volume: slices, and iso-surfaces with the walls."""
