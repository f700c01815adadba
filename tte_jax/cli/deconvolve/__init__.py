"""``tte deconvolve``: its flags, its data and its command."""
