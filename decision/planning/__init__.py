"""Fleet planning: spares, intervals, limits, contracts and renewal."""
