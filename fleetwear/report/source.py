"""A store as the report and the explanation read it."""

from datetime import datetime
from typing import Any

import msgspec

from replay.simulator.label import VIN_PATTERN
from schemas.doubts import Doubt
from schemas.errors import InputError
from schemas.model_file import load_model
from streams.analysis.versions import version_in_force
from streams.engine.settings import EngineSettings
from streams.store.store import Store

Row = dict[str, Any]


class Source:
    """The store's model, clock and trucks: all of them, one dealer's, or the one with this vin.

    Raises InputError if the store has no such dealer or truck.
    """

    def __init__(self, store: Store, dealer: str | None = None, vin: str | None = None) -> None:
        self.store, self.dealer, self.vin = store, dealer, vin
        self._chosen = {k: v for k, v in {"dealer": dealer, "vin": vin}.items() if v is not None}
        [whole] = store.query(
            "SELECT max(as_of) AS as_of, bool_or(regexp_full_match(vin, ?)) AS sim FROM trucks",
            [VIN_PATTERN],
        ).to_pylist()
        self.as_of: datetime | None = whole["as_of"]
        self.simulated = bool(whole["sim"] or (store.read_note("origin") or {}).get("simulated"))
        self.model_version, self.model = (
            version_in_force(store) if self.as_of else (None, load_model())
        )
        self.summary: Row | None = store.read_note("summary")
        settings = self.summary["settings"] if self.summary else store.read_note("settings")
        self.settings = msgspec.convert(settings or {}, EngineSettings)
        self.trucks = {
            row["vin"]: row for row in self.rows("FROM trucks WHERE {ours} ORDER BY vin")
        }
        self.doubts: dict[str, list[Doubt]] = {}
        for row in self.rows("FROM doubts WHERE {ours} ORDER BY vin, code"):
            self.doubts.setdefault(row["vin"], []).append(Doubt(row["code"], row["detail"]))
        if self._chosen and not self.trucks:
            [(field, wanted)] = self._chosen.items()
            raise InputError(
                f'{store.location} has no {field} "{wanted}"{self._like(field, wanted)}'
            )

    def rows(self, sql: str, **parameters: object) -> list[Row]:
        """Run SQL in which `{ours}` stands for the condition that `vin` is of a chosen truck."""
        ours = "true"
        if "vin" in self._chosen:
            ours = "vin = $vin"
        elif self._chosen:
            ours = "vin IN (SELECT vin FROM trucks WHERE dealer = $dealer)"
        if "{ours}" in sql:
            sql, parameters = sql.replace("{ours}", ours), {**parameters, **self._chosen}
        rows: list[Row] = self.store.query(sql, parameters).to_pylist(maps_as_pydicts="lossy")
        return rows

    def is_silent(self, truck: Row) -> bool:
        """Whether the truck has sent records, but none lately."""
        quiet = truck["last_seen"] and (truck["as_of"] - truck["last_seen"]).total_seconds()
        return bool(quiet and quiet > self.settings.silent_after_days * 86_400)

    def is_partial(self, age: Row) -> bool:
        """Whether a row of `ages` lacks use that no record saw."""
        if age["unseen_months"] is not None:  # it is null in a store of format 1
            return bool(age["unseen_months"])
        component = self.model.components.get(age["component"])
        mode = component.modes.get(age["mode"]) if component else None
        if mode is None or mode.measured_by in ("time", "reading"):
            return False
        first_seen, installed = self.trucks[age["vin"]]["first_seen"], age["installed"]
        return bool(first_seen and installed and installed.date() < first_seen.date())

    def _like(self, field: str, wanted: str) -> str:
        nearest = self.rows(
            f"SELECT DISTINCT {field} AS name FROM trucks WHERE name IS NOT NULL ORDER BY "
            "contains(lower(name), lower($wanted)) DESC, levenshtein(name, $wanted), name LIMIT 3",
            wanted=wanted,
        )
        names = ", ".join(f'"{row["name"]}"' for row in nearest)
        return f"; the nearest: {names}" if names else ""
