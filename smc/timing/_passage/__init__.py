"""The distribution of the time of a first passage."""
