"""From messages and cells to clean batches: the one validation path for every source."""
