"""The `fleetwear plan` commands, one module each."""
