"""Plots of the workflows' results."""
