"""The part of a model file that predicts a component's life from contract data alone."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

_Positive = Annotated[float, Meta(gt=0, le=1e15)]
_Coefficient = Annotated[float, Meta(ge=-100, le=100)]


class Effect(Struct, kw_only=True, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """One term of the log hazard. It applies to contracts that meet every condition given.

    With `per_yearly_km` the coefficient is multiplied by the contract's km_per_year. `step` is
    added to the coefficient once the part is `step_after_years` old.
    """

    coefficient: _Coefficient
    per_yearly_km: bool = False
    operation: tuple[Literal["long_distance", "regional", "local"], ...] = ()
    application: tuple[str, ...] = ()
    area: tuple[str, ...] = ()
    body: Literal["tractor", "rigid"] | None = None
    adr: bool | None = None
    step: _Coefficient = 0.0
    step_after_years: Annotated[float, Meta(ge=0, le=100)] = 0.0


class Baseline(Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """A Weibull baseline hazard, in years."""

    shape: _Positive
    scale_years: _Positive


class ContractModel(
    Struct, kw_only=True, frozen=True, forbid_unknown_fields=True, omit_defaults=True
):
    """Proportional hazards on contract data. Steps count only with `use_steps`, and then
    `baseline_with_steps`, if given, takes the place of `baseline`."""

    baseline: Baseline
    effects: tuple[Effect, ...] = ()
    use_steps: bool = False
    baseline_with_steps: Baseline | None = None
