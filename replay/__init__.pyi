from .files import replay_logs
from .readers.options import ReadOptions

__all__ = ["ReadOptions", "replay_logs"]
