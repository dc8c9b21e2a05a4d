"""How fast each kind of age is expected to grow, where no records say."""

from typing import TypeVar

from decision.arrays import Floats
from decision.calendar import DAYS_PER_MONTH
from schemas.model import AgeKind, Model

_Amount = TypeVar("_Amount", float, Floats)


def growth_a_month(
    model: Model, km_per_year: _Amount, starts_per_day: _Amount
) -> dict[AgeKind, _Amount | float]:
    """By `Mode.grows_with`, for one truck or many, at a severity of 1.

    Climate and readings are left out: they do not follow from use.
    """
    return {
        "starts": starts_per_day * DAYS_PER_MONTH * model.starts.unknown,
        "calendar": 1.0,
        "distance": km_per_year / 12,
        "engine_hours": km_per_year / 12 / model.use.km_per_engine_hour,
    }


def usual_growth_a_month(model: Model) -> dict[AgeKind, float]:
    """The same for the model's usual truck, on long-distance work."""
    starts, km = model.starts, model.use.km_per_year
    per_day = starts.long_distance_per_day + starts.per_day_per_yearly_km * km
    return growth_a_month(model, km, per_day)
