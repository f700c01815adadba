"""Figures and the HTML report. matplotlib is imported on first use."""
