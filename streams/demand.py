"""A released import path. The code is in `streams.analysis.demand`."""

from streams.analysis.demand import dealer_demand

__all__ = ["dealer_demand"]
