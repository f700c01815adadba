"""Cohorts: what share ends each way, and after how long, from periodic counts in and out."""
