"""A lifetime distribution by maximum likelihood, with its bounds."""
