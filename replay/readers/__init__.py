"""Files as people save them, read into clean batches, inputs and tables."""
