"""The subcommands. `smc --help` lists them from here, without loading any."""

# The module of `_commands` that registers each, and what it does.
COMMANDS = {
    "solve": ("solve", "find G, R, U and the stationary distribution"),
    "transient": ("timing", "give the distribution at given times"),
    "passage": ("timing", "give the distribution of the time to reach a target"),
    "hitting": ("timing", "give mean hitting times and probabilities from every state"),
    "simulate": ("timing", "draw a random path"),
    "info": ("info", "show sizes, drift, recurrence and structure"),
    "convert": ("convert", "write a file in another format, or change entries"),
    "compare": ("compare", "give the norm of the difference of two files"),
    "plot": ("plot", "draw blocks, G, R, U, convergence or the distribution"),
    "report": ("report", "write a page about a chain or a study, to open in a browser"),
    "fit": ("fit", "fit a queue to a trace, and find the servers that it needs"),
    "gui": ("gui", "open the workbench in a browser"),
    "example": ("example", "list, solve or save the built-in models"),
    "study": ("study", "solve a model over a grid, and read the results"),
}


def summary_of(command: str) -> str:
    """What the command does, in a line."""
    return COMMANDS[command][1]
