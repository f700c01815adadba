"""Fleets as engineers have them: few failures each, warranty charts and repair logs."""
