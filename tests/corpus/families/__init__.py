"""The families, by class of chain. Importing a module registers its own."""

from tests.corpus.families import batches, finite, long_jumps, qbd, trees

__all__ = ["batches", "finite", "long_jumps", "qbd", "trees"]
