"""One share and one delay for all cohorts, from counts in and out."""
