"""``tte growth``: its flags, its data and its command."""
