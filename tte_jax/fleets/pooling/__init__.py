"""Fleets whose parameters are drawn from one normal population."""
