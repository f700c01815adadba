"""What follows from a fitted lifetime: failures to come, when to replace, and whether a requirement is met."""
