"""The reproduction number, from cases and a generation interval."""
