"""Kafka clients: settings, topics, sending and following."""
