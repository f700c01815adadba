"""Scores that judge a prediction of survival."""
