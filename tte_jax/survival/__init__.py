"""What the estimators from lifetimes share: records, ties, risk sets, families, the likelihood and robust errors."""
