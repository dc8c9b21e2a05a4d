"""What a store keeps of an engine, in memory."""

from streams.engine.engine import Engine


class SavedState:
    def __init__(self, engine=None):
        self.ledgers, self.ages, self.folded = {}, {}, {}
        if engine is not None:
            self.save(engine)

    def save(self, engine, ages=True):
        self.ledgers.update(engine.take_ledgers())
        if ages:
            self.ages.update(engine.take_ages())
            for vin, since, chunk in engine.take_folded():
                kept = [old for old in self.folded.get(vin, []) if old[0] < since]
                self.folded[vin] = [*kept, (since, chunk)]
        return self

    def load(self, model, settings=None, advisor=None):
        engine = Engine(model, settings, advisor)
        engine.load(iter(sorted(self.ledgers.items())), iter(sorted(self.ages.items())))
        return engine

    def refold(self, engine, vins):
        """Returns the trucks whose chunks would not do."""
        before = set(engine.needs_archive())
        engine.refold({vin: [chunk for _, chunk in self.folded.get(vin, [])] for vin in vins})
        return set(engine.needs_archive()) - before
