"""Feeding Kafka from an rFMS server."""
