"""Learning from a fleet's own lives, with the user's model as the prior.

A learned life means what the model file's does: it is that of band 0 of every signal, and in a
climate mode it is in true age, to which the policy adds the unseen weather.
"""

import math
from collections.abc import Mapping

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from decision.fitting.exposure import Exposure, exposure_of
from decision.fitting.fleet_lives import FleetLives, Stretches
from decision.fitting.marginal import MarginalHazard
from schemas.model import Component, Mode, Model

# The most that one step multiplies or divides each by.
STEP_LIMITS = {"shape": 1.25, "scale": 1.5, "constant_hazard": 4.0}

# The prior's median of a constant hazard, per equivalent month, beside a life of this scale.
_USUAL_CONSTANT, _USUAL_SCALE = 0.0003, 74.4
# Failures disagree with a model if they are off by all of these.
_LEAST_DEVIATIONS, _LEAST_FACTOR, _LEAST_FAILURES = 3.3, 1.25, 5


class ModeLife(Struct, frozen=True):
    shape: float
    scale: float
    constant_hazard: float


class Evidence(Struct, frozen=True, kw_only=True):
    """What one component's lives said. `note` says why it was not fitted, if it was not.

    `posterior` is the posterior mode, by failure mode. The model has the same values unless
    `held_back`, when it went only as far toward them as STEP_LIMITS allow.
    """

    lives: int = 0
    failures: int = 0
    expected_by_prior: float = 0.0
    expected_by_previous: float = 0.0
    posterior: dict[str, ModeLife] = field(default_factory=dict)
    held_back: bool = False
    note: str = ""


class Learned(Struct, frozen=True):
    model: Model
    evidence: dict[str, Evidence]  # by component


class FailureCheck(Struct, frozen=True):
    seen: int
    expected: float
    disagree: bool


def learn(
    prior: Model,
    previous: Model,
    lives: Mapping[str, FleetLives],
    stretches: Mapping[str, Stretches] | None = None,
) -> Learned:
    """One step from `previous` toward the posterior mode, given all the lives so far.

    The model is `prior` with other shapes, scales and constant hazards, to four digits, and the
    same lead modes. `previous` is `prior` or an earlier result for it. The order of the lives does
    not matter. A component that is not in `lives` stays as in `previous`.

    `stretches` has the bands that a component's lives were in. Without them its signals count as
    unread, which makes the life too long if parts came off on their warnings.
    """
    components, evidence = {}, {}
    for name, part in prior.components.items():
        before = previous.components[name]
        if not part.hazards():
            components[name], evidence[name] = part, Evidence(note="no mode has a hazard")
        elif name not in lives:
            components[name] = _toward(part, before, before)[0]
            evidence[name] = Evidence(note="no lives were read")
        else:
            exposure = exposure_of(
                prior, part, *_in_order(lives[name], (stretches or {}).get(name))
            )
            components[name], evidence[name] = _learn_one(part, before, exposure)
    return Learned(replace(prior, components=components), evidence)


def check_failures(
    model: Model, component: str, lives: FleetLives, stretches: Stretches | None = None
) -> FailureCheck:
    """The failures seen, and those that the model expects over the same stretches of age.

    They disagree if they are 3.3 standard deviations, a factor of 1.25 and 5 failures apart. A
    component with no hazard expects nothing, and never disagrees.
    """
    _, part = model.component(component)
    exposure = exposure_of(model, part, lives, stretches)
    seen, expected = len(exposure.failed_in), _expected(part, exposure)
    surprise = seen * math.log(max(seen, 1) / max(expected, 1e-300))
    return FailureCheck(
        seen,
        expected,
        2 * (surprise - seen + expected) > _LEAST_DEVIATIONS**2  # the Poisson deviance
        and max(seen, expected) > _LEAST_FACTOR * min(seen, expected)
        and abs(seen - expected) >= _LEAST_FAILURES,
    )


def _learn_one(
    part: Component, before: Component, exposure: Exposure
) -> tuple[Component, Evidence]:
    # Here, so that checking failures costs no import of the optimiser.
    from decision.fitting.posterior import posterior_mode

    evidence = Evidence(
        lives=exposure.lives,
        failures=len(exposure.failed_in),
        expected_by_prior=_expected(part, exposure),
        expected_by_previous=_expected(before, exposure),
    )
    if not evidence.failures and evidence.expected_by_prior < 1:
        target = part
        evidence = replace(evidence, note="no failure yet, and less than one expected")
    else:
        target = posterior_mode(_with_constant(part), exposure)
        posterior = {
            name: ModeLife(*(_rounded(getattr(mode, key)) for key in STEP_LIMITS))
            for name, mode in target.modes.items()
            if mode.has_hazard
        }
        evidence = replace(evidence, posterior=posterior)
    learned, held_back = _toward(part, before, target)
    return learned, replace(evidence, held_back=held_back)


def _with_constant(part: Component) -> Component:
    """The part with the usual constant hazard on its lead mode, unless the user has given one."""
    if any(mode.constant_hazard for mode in part.modes.values()):
        return part
    name = part.lead_mode if part.modes[part.lead_mode].has_hazard else part.hazards()[0].mode
    mode = replace(part.modes[name], constant_hazard=_usual_constant(part.modes[name]))
    return replace(part, modes={**part.modes, name: mode})


def _usual_constant(mode: Mode) -> float:
    if mode.age == "climate" or mode.scale is None:
        return _USUAL_CONSTANT
    return _USUAL_CONSTANT * _USUAL_SCALE / mode.scale


def _toward(part: Component, start: Component, target: Component) -> tuple[Component, bool]:
    """`part`, with values on the straight line in logarithms from `start` to `target`.

    Also says whether the limits kept it short of `target`.
    """
    moves = {}
    for name, mode in part.modes.items():
        for key in STEP_LIMITS if mode.has_hazard else ():
            # A constant hazard below the usual one matters little, and so moves freely.
            floor = _usual_constant(mode) if key == "constant_hazard" else 0.0
            old, new = (max(getattr(p.modes[name], key), floor) for p in (start, target))
            moves[name, key] = old, math.log(new / old)
    steps = max(abs(move) / math.log(STEP_LIMITS[key]) for (_, key), (_, move) in moves.items())
    modes = dict(part.modes)
    for (name, key), (old, move) in moves.items():
        value = getattr(target.modes[name], key)
        if steps > 1 and move:
            value = old * math.exp(move / steps)
        if value != getattr(part.modes[name], key):
            modes[name] = replace(modes[name], **{key: _rounded(value)})
    return replace(part, modes=modes), steps > 1


def _expected(part: Component, exposure: Exposure) -> float:
    if not exposure.lives:
        return 0.0
    shapes, scales = np.array([[(term.shape, term.scale) for term in part.hazards()]]).T
    expected = MarginalHazard(part, exposure).expected_failures(shapes.T, scales.T)
    return _rounded(max(float(expected[0]), 0.0))


def _in_order(lives: FleetLives, cut: Stretches | None) -> tuple[FleetLives, Stretches | None]:
    """So that sums come out the same to the last bit."""
    applications = np.unique(lives.applications, return_inverse=True)[1]
    keys = [*lives.ages.T, *lives.entries.T, *lives.region_months.T, lives.ending, applications]
    order = np.lexsort(keys)
    if cut is not None:
        cut = cut._replace(life=np.argsort(order)[cut.life])
        cut = cut.take(np.lexsort([cut.life, *cut.bands.values(), *cut.ages.T, *cut.entries.T]))
    return lives.take(order), cut


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
