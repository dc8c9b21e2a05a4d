"""Logs in: readers, simulator, embedded run, publisher and backtest."""
