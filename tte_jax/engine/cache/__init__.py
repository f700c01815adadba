"""Compiled programs on disk, so that a new process neither traces nor compiles them again."""
