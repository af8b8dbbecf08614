"""`smc report`: one self-contained page about a chain, a solution or a study."""
