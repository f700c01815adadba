"""Growth: events over time from a system or region, under a power law in phases."""
