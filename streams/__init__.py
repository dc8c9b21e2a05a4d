"""The running system: engine, Faust worker, store, metrics and the rFMS poller."""
