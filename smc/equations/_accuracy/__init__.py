"""How far an answer is from the truth, and how to bring it closer."""
