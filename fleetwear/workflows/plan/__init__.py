"""What the `fleetwear plan` commands compute."""
