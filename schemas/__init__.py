"""What crosses a boundary: records, decisions, the model file and the store's tables."""
