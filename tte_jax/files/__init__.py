"""Between a file's bytes and a table, both ways."""
