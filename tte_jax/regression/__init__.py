"""Regression: lifetimes that depend on covariates, the scores that judge a prediction, and the user's own model."""
