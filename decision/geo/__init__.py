"""From a position to its country."""
