"""The commands that run the live feed."""
