from .fitting.data import LifeData
from .fitting.families import compare_families, fit_life
from .fitting.hazards import fit_hazards
from .fitting.restoration import Prior
from .lives import CompetingRisks, Mixture, Weibull
from .planning.contract import contract_terms, plan_contracts
from .planning.interval import Part, compare_parts, plan_interval
from .planning.limit import Wear, plan_limit
from .planning.oil import assess_oil
from .planning.rank import rank_components
from .planning.reserve import plan_reserve
from .planning.spares import Fleet, Profile, plan_spares
from .planning.spares_profiles import find_profiles
from .planning.usage import adapted_interval, summarise_use
from .planning.vehicle import Vehicle, depreciate, economic_life
from .planning.wear_rate import fit_trends, fit_wear_rate
from .policy.problem import make_problem
from .policy.solve import solve

__all__ = [
    "CompetingRisks",
    "Fleet",
    "LifeData",
    "Mixture",
    "Part",
    "Prior",
    "Profile",
    "Vehicle",
    "Wear",
    "Weibull",
    "adapted_interval",
    "assess_oil",
    "compare_families",
    "compare_parts",
    "contract_terms",
    "depreciate",
    "economic_life",
    "find_profiles",
    "fit_hazards",
    "fit_life",
    "fit_trends",
    "fit_wear_rate",
    "make_problem",
    "plan_contracts",
    "plan_interval",
    "plan_limit",
    "plan_reserve",
    "plan_spares",
    "rank_components",
    "solve",
    "summarise_use",
]
