"""`fleetwear fit`."""
