"""Between a file's named arrays and a chain."""
