"""Results as they are read, and as they are exported."""
