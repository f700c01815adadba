"""For a lifetime distribution: its maximum likelihood, and the data to draw with it."""
