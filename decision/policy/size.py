"""How much memory a component's policy needs, by arithmetic alone."""

import math
from collections.abc import Mapping

from schemas.errors import InputError
from schemas.model import Component

MAX_BYTES = 2 << 30

# For one state of the signals, one class of contract and ten years: a slice, and the slices that a
# mixed fleet needs. A climate age has twelve seasons, and blends of regions in the place of rates.
_SLICE_BYTES, _RATES, _BLENDS = 40_000, 24, 64


def table_bytes(part: Component) -> int:
    """About the size of the tables for one class of contract."""
    states = math.prod(signal.bands for signal in part.signals.values())
    climate = any(mode.age == "climate" and mode.has_hazard for mode in part.modes.values())
    return states * _SLICE_BYTES * (12 * _BLENDS if climate else _RATES)


def check_parts(parts: Mapping[str, Component]) -> None:
    """Raises InputError, with the size and the remedy, if their tables would not fit in memory."""
    sizes = {name: table_bytes(part) for name, part in parts.items() if part.rule == "optimal"}
    if sum(sizes.values()) > MAX_BYTES:
        name = max(sizes, key=sizes.__getitem__)
        bands = [signal.bands for signal in parts[name].signals.values()]
        states, room = math.prod(bands), MAX_BYTES - sum(sizes.values()) + sizes[name]
        most = room * states // sizes[name]
        remedy = f"for at most {most:,}" if most > 1 else "here and in the other components"
        raise InputError(
            f"the policy tables would take about {sum(sizes.values()) / 2**30:,.1f} GB of memory, "
            f"and the limit is {MAX_BYTES / 2**30:g} GB. The signals of components.{name} have "
            f"{' x '.join(map(str, bands))} = {states:,} combinations of bands: use fewer signals "
            f"or fewer edges, {remedy}"
        )
