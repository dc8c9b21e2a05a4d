from .report.page import write_report
from .workflows.backtest import backtest_policies
from .workflows.backtest_store import backtest_store
from .workflows.fit.fraction import fit_failed_fraction
from .workflows.fit.hazards import fit_hazards_from_table
from .workflows.fit.lives import fit_life_from_table
from .workflows.fit.store import refit_model
from .workflows.plan.contract import quote_contract, value_contracts
from .workflows.plan.dealer_spares import forecast_dealer_spares
from .workflows.plan.interval import choose_intervals
from .workflows.plan.limit import choose_limit
from .workflows.plan.oil import assess_oil_samples
from .workflows.plan.rank import rank_from_table
from .workflows.plan.reserve import size_reserves
from .workflows.plan.spares import forecast_spares
from .workflows.plan.usage import weigh_usage
from .workflows.plan.vehicle import choose_vehicle_life
from .workflows.policy import study_policy
from .workflows.simulate import simulate_fleet
from .workflows.store.backup import back_up_store
from .workflows.store.check import check_store
from .workflows.store.erase import erase_truck
from .workflows.store.versions import list_versions, pin_version, roll_back_version

__all__ = [
    "assess_oil_samples",
    "back_up_store",
    "backtest_policies",
    "backtest_store",
    "check_store",
    "choose_intervals",
    "choose_limit",
    "choose_vehicle_life",
    "erase_truck",
    "fit_failed_fraction",
    "fit_hazards_from_table",
    "fit_life_from_table",
    "forecast_dealer_spares",
    "forecast_spares",
    "list_versions",
    "pin_version",
    "quote_contract",
    "rank_from_table",
    "refit_model",
    "roll_back_version",
    "simulate_fleet",
    "size_reserves",
    "study_policy",
    "value_contracts",
    "weigh_usage",
    "write_report",
]
