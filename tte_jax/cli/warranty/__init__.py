"""``tte warranty``: returns to come, from a Nevada chart."""
