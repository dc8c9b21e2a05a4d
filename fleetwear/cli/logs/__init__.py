"""The commands that work from logs."""
