"""Chains with levels: what their blocks say, and their distribution."""

include "block_statistics.pxi"
include "recursion.pxi"
