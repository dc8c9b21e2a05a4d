from .backtest.settings import BacktestSettings
from .files import replay_logs
from .readers.options import ReadOptions
from .simulator.simulation import FleetSettings

__all__ = ["BacktestSettings", "FleetSettings", "ReadOptions", "replay_logs"]
