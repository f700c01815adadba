"""What reported counts stand for: gaps, repeats, parts, totals and running totals."""
