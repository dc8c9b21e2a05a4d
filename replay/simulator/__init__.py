"""A seeded, simulated fleet whose parts fail by a model's hazards."""
