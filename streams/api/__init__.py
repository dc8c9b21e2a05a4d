"""Read-only JSON routes over a store, for Grafana and other programs."""
