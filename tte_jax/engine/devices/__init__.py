"""Where a call runs: the user's choices, several hosts, and the meshes of a caller's own program."""
