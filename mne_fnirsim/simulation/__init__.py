"""From a template to a simulated recording, and out to other programs."""

from .activations import Activation, UnderChannel
from .drop_in import simulate_nirs_raw
from .entry import simulate, simulate_raw
from .result import Simulation
from .simulator import Simulator
from .storage import read_simulation

__all__ = [
    "Activation",
    "Simulation",
    "Simulator",
    "UnderChannel",
    "read_simulation",
    "simulate",
    "simulate_nirs_raw",
    "simulate_raw",
]
