"""``tte survival``: its flags and its command."""
