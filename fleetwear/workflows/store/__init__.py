"""Checking, backing up and erasing from a store."""
