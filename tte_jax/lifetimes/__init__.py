"""Lifetimes: the classical estimators for a time for each unit, some of them censored."""
