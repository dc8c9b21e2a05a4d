from .analysis.demand import dealer_demand
from .kafka.alerts import follow_alerts
from .kafka.settings import KafkaSettings
from .store.store import Store

__all__ = ["KafkaSettings", "Store", "dealer_demand", "follow_alerts"]
