"""From each file format's bytes to a grid of cells."""
