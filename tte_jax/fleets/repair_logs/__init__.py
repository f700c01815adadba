"""Systems that are repaired and go on."""
