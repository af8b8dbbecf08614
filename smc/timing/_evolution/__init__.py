"""The distribution of a finite chain at given times: three methods, and the choice."""
