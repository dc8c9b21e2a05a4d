"""Maintenance policies fitted on some of a store's units, and judged on the others' real lives."""
