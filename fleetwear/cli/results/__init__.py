"""The commands that show what a store holds."""
