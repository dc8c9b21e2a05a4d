from .errors import InputError, ServiceError
from .inputs import Contract, Replacement, Status, Stop, Truck
from .model import Model
from .model_file import dump_model, load_model
from .outputs import Decision, Reject

__all__ = [
    "Contract",
    "Decision",
    "InputError",
    "Model",
    "Reject",
    "Replacement",
    "ServiceError",
    "Status",
    "Stop",
    "Truck",
    "dump_model",
    "load_model",
]
