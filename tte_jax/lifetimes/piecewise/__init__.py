"""A hazard that is constant on pieces."""
