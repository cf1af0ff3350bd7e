"""What the search for a growing eigenvalue finds on a collection of operators, against the truth and a record."""
