"""What the policies would have saved on a store's own fleet."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

from decision import checks
from decision.calendar import seconds_of
from fleetwear.report.source import Source
from fleetwear.workflows.arguments import as_names, refuse
from fleetwear.workflows.backtest_split import folds_of
from fleetwear.workflows.sources import as_model, as_store
from replay.backtest.comparison import CONFIDENCE
from replay.backtest.held_out.comparison import ComponentFigures, HeldOutBacktest
from replay.backtest.held_out.results import Figures
from schemas.errors import InputError
from schemas.limits import MAX_CONTRACT_MONTHS
from schemas.model import Model
from schemas.model_file import dump_model
from streams.analysis.refit import check_same_ages
from streams.analysis.signals import ALL, readings_to_try
from streams.store.store import Store
from streams.wording import counted


class StoreBacktest(Figures, kw_only=True):
    """The figures per unit and year, summed over `components`. `units` counts the judged ones."""

    components: dict[str, ComponentFigures]
    units: int
    simulated: bool  # the store's trucks are simulated ones
    currency: str
    confidence: float
    warnings: list[str]

    def write_models(self, folder: str | Path) -> list[Path]:
        """Write each live policy's model as COMPONENT-FOLD.toml, over any such file."""
        data = "simulated lives" if self.simulated else "a fleet's lives"
        header = f"# One component is fitted to some of {data}, by `fleetwear backtest`.\n"
        Path(folder).mkdir(parents=True, exist_ok=True)
        written = []
        for name, own in self.components.items():
            for fold, fit in enumerate(own.fits, 1):
                written.append(Path(folder, f"{quote(name, safe='')}-{fold}.toml"))
                written[-1].write_text(header + dump_model(fit.live_model), "utf-8")
        return written


def backtest_store(
    store: Store | str | Path,
    *,
    component: str | Sequence[str] = (),
    signals: str | Sequence[str] | None = None,
    learn: bool = False,
    horizon_months: int | None = None,
    split: str | Path | None = None,
    fit_on: str | Collection[str] | None = None,
    judge_on: str | Collection[str] | None = None,
    seed: int = 0,
    model: Model | str | Path | None = None,
    on_progress: Callable[[float], None] = lambda share: None,
) -> StoreBacktest:
    """`fleetwear backtest DIR`: fit policies on some units, and judge them on the others.

    By default each half of the units is judged by the fit to the other. `fit_on` and `judge_on`
    are VINs, or `COLUMN=VALUE` of the file `split` or else of the view `trucks`. `signals` are the
    readings to choose from, by default all. With `learn`, the live policy is instead the model as
    it is, refitted every quarter to the fitting units' lives up to then.

    The store is only read. `on_progress` gets shares of the work. Raises InputError if a named
    component, or every one, has too few lives.
    """
    checks.whole("--seed", seed)
    if learn:
        refuse({"signals": signals}, "--learn, which keeps the model's own signals")
    signals = [] if learn else as_names(ALL if signals is None else signals)
    if horizon_months is not None:
        checks.whole(
            "--horizon", checks.between("--horizon", horizon_months, 1, MAX_CONTRACT_MONTHS)
        )
    store = as_store(store)
    source = Source(store)
    heard = {vin: own["first_seen"] for vin, own in source.trucks.items() if own["first_seen"]}
    if not heard:
        raise InputError(f"{store.location} has no truck with records")
    model = as_model(model, store)
    check_same_ages(store, source.model, model)
    if signals != [ALL]:
        readings_to_try(store, list(model.components.values()), signals, None)  # refuses a slip
    named = [model.component(name)[0] for name in as_names(component)]
    lacked = set.intersection(*(set(truck["lacks"] or ()) for truck in source.trucks.values()))
    warnings: list[str] = []
    if unheard := len(source.trucks) - len(heard):
        warnings.append(f"{counted(unheard, 'unit')} left out, for having sent no record")
    backtest = HeldOutBacktest(
        store=store,
        model=model,
        settings=replace(source.settings, skip_past_stops=False),
        first_seen={vin: seconds_of(time) for vin, time in heard.items()},
        folds=folds_of(source.trucks, split, fit_on, judge_on, seed, warnings.append),
        signals=signals,
        learn=learn,
        horizon_months=horizon_months,
        seed=seed,
        warn=warnings.append,
        on_progress=on_progress,
    )
    names = named or [name for name in model.components if name not in lacked]
    total, components, units = backtest.compare(names, required=bool(named))
    if model.setup_cost:
        warnings.append("each replacement pays a whole set-up: what sharing saves is not counted")
    return StoreBacktest(
        policies=total.policies,
        live_saving_on_fixed_interval=total.live_saving_on_fixed_interval,
        live_saving_on_age_policy=total.live_saving_on_age_policy,
        components=components,
        units=units,
        simulated=source.simulated,
        currency=model.currency,
        confidence=CONFIDENCE,
        warnings=list(dict.fromkeys(warnings)),
    )


def policy_labels(components: Collection[ComponentFigures]) -> dict[str, str]:
    """What tables and plots call the policies, in figures that sum these components."""
    months = {fit.fixed_interval_months for own in components for fit in own.fits}
    fixed = "Fixed interval"
    if len(components) == 1 and None not in months:
        fixed = f"Every {' or '.join(map(str, sorted(filter(None, months))))} months"
    return {
        "run_to_failure": "Run to failure",
        "fixed_interval": fixed,
        "age_policy": "Age policy",
        "live_policy": "Live policy",
    }
