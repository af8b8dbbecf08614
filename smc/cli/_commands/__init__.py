"""The subcommands. Each has `register(commands)`."""
