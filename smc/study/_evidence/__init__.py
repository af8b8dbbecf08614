"""Whether saved points are still right: some are computed again, and compared."""
