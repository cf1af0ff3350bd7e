"""One point: the resolvent, its triplets, the spectrum and the discount."""
