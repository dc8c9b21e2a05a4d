"""Fit a model to a store's own lives."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple, cast

import numpy as np

from decision import checks
from decision.ages.rules import AgeRules
from decision.fitting.data import LifeData
from decision.fitting.fleet import Parameter
from decision.fitting.fleet_lives import CENSORED, FleetLives, corrosion_ratios
from decision.fitting.results import Estimate
from decision.fitting.signal_fit import SignalFinding
from fleetwear.report.source import Source
from fleetwear.workflows.arguments import as_names
from fleetwear.workflows.sources import as_model, as_store
from schemas.model import Model
from schemas.model_file import dump_model
from streams.analysis.refit import Change, refit
from streams.store.store import Store

ParameterKind = Literal["shape", "scale", "hazard_ratio", "region"]


class LifeCounts(NamedTuple):
    lives: int
    failures: int


@dataclass(frozen=True, kw_only=True)
class FittedParameter:
    """One parameter of the model. It has either an `estimate`, or a reason in `kept_because`."""

    kind: ParameterKind
    component: str | None  # None for a region
    name: str  # of the mode, the application or the region
    before: float | None
    estimate: Estimate | None
    failures: float
    kept_because: str | None


@dataclass(frozen=True, kw_only=True)
class FittedModel:
    """A model fitted to a store, and the advice for the next stops that it would change."""

    model: Model
    model_before: Model
    simulated: bool  # the store's trucks are simulated ones
    components: dict[str, LifeCounts]
    parameters: list[FittedParameter]  # a shape and scale are those of the signals' lowest bands
    signals: list[SignalFinding]
    needs_rebuild: bool  # the store's ages must be worked out anew before it can use the model
    confidence: float
    decisions_compared: int
    changes: list[Change]
    warnings: list[str]
    _lives: dict[str, FleetLives] = field(repr=False)

    def write_model(self, path: str | Path) -> None:
        """Write the fitted model as TOML, over any file of that name. Raises OSError."""
        data = "simulated lives" if self.simulated else "a fleet's lives"
        header = f"# Fitted to {data} by `fleetwear fit`. All else is as in the model before.\n"
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_text(header + dump_model(self.model), "utf-8")


def refit_model(
    store: Store | str | Path,
    *,
    component: str | Sequence[str] = (),
    model: Model | str | Path | None = None,
    confidence: float = 0.95,
    signals: str | Sequence[str] = (),
) -> FittedModel:
    """`fleetwear fit DIR`: fit the named components, or all, to the store's lives.

    `model` supplies what is not fitted, in place of the store's own. `signals` names readings to
    try in the hazard, or is `all`. The store is only read, and the call blocks while policies are
    built. Raises InputError if no mode can be fitted, if no record has such a reading, or if the
    model would give other ages than the store has.
    """
    checks.open_share("--confidence", confidence)
    store = as_store(store)
    model = as_model(model, store)
    fit, findings, compared, changes = refit(
        store, model, as_names(component), confidence, as_names(signals)
    )
    return FittedModel(
        model=fit.model,
        model_before=model,
        simulated=Source(store).simulated,
        components={
            name: LifeCounts(len(lives.ending), int((lives.ending != CENSORED).sum()))
            for name, lives in fit.lives.items()
        },
        parameters=[_parameter(parameter) for parameter in fit.parameters],
        signals=findings,
        needs_rebuild=AgeRules(fit.model).version != AgeRules(store.read_model()).version,
        confidence=confidence,
        decisions_compared=compared,
        changes=changes,
        warnings=fit.warnings,
        _lives=fit.lives,
    )


def adjusted_lives(fitted: FittedModel, component: str, mode: str) -> LifeData:
    """A fitted mode's lives, with ages as under the fitted regions and at a hazard ratio of 1."""
    part, lives = fitted.model.components[component], fitted._lives[component]
    ratios = {name: part.hazard_ratio(name) for name in set(lives.applications)}
    stretch = np.array([ratios[name] for name in lives.applications])
    stretch = stretch ** (1 / (part.modes[mode].shape or 1))
    if part.modes[mode].age == "climate":
        stretch *= corrosion_ratios(lives.region_months, fitted.model_before, fitted.model)
    lives = lives._replace(
        ages=lives.ages * stretch[:, None], entries=lives.entries * stretch[:, None]
    )
    alone = sum(own.has_hazard for own in part.modes.values()) == 1
    return lives.of_mode(list(part.modes).index(mode), takes_unknown=alone)


def _parameter(parameter: Parameter) -> FittedParameter:
    key, before, estimate, failures, note = parameter
    return FittedParameter(
        kind=cast("ParameterKind", key.kind),
        component=key.component or None,
        name=key.name,
        before=before,
        estimate=estimate,
        failures=failures,
        kept_because=note or None,
    )
