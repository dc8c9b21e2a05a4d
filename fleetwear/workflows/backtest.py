"""Maintenance policies compared in money."""

from collections.abc import Callable

from fleetwear.workflows.applications import warn_of_unknown_application
from replay.backtest.comparison import Comparison, backtest
from replay.backtest.settings import BacktestSettings
from schemas.errors import log_warning
from schemas.model import Model


def backtest_policies(
    model: Model,
    *,
    settings: BacktestSettings | None = None,
    on_progress: Callable[[float], None] = lambda share: None,
    warn: Callable[[str], None] = log_warning,
) -> Comparison:
    """Run a simulated fleet under each policy made from `model`, as `fleetwear backtest`.

    `on_progress` gets shares of the work, which add up to 1. Raises InputError for a component or
    a region that the model or the true world lacks.
    """
    settings = settings or BacktestSettings()
    _, part = model.component(settings.component)
    warn_of_unknown_application(part, settings.application or "general", warn)
    return backtest(model, settings, on_progress)


def policy_label(comparison: Comparison, policy: str) -> str:
    """What tables and plots call one of the comparison's policies."""
    if policy == "fixed_interval":
        return f"Every {comparison.fixed_interval_months} months"
    if policy == "live_policy" and "fixed_model" in comparison.policies:
        return "Learning"
    if policy == "true_model":
        return "Knowing the truth"
    return policy.replace("_", " ").capitalize()
