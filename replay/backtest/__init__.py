"""Maintenance policies compared in money, on simulated fleets."""
