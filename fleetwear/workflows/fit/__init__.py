"""What `fleetwear fit` computes."""
