"""The live worker: Faust agents and a Faust table around one engine per partition."""
