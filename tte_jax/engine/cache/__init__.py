"""Compiled programs, kept in memory and on disk, so that a new process need neither trace nor compile them."""
