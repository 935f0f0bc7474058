from . import anatomy, light, probe, signals, simulation
from .anatomy import GaussianPatch, Head, Sphere, load_head
from .light import Forward, make_forward, read_forward
from .probe import Registration, make_montage, register
from .signals import Model, read_model
from .simulation import (
    Activation,
    Simulation,
    UnderChannel,
    read_simulation,
    simulate,
    simulate_nirs_raw,
    simulate_raw,
)

__version__: str
__all__ = [
    "Activation",
    "Forward",
    "GaussianPatch",
    "Head",
    "Model",
    "Registration",
    "Simulation",
    "Sphere",
    "UnderChannel",
    "anatomy",
    "light",
    "load_head",
    "make_forward",
    "make_montage",
    "probe",
    "read_forward",
    "read_model",
    "read_simulation",
    "register",
    "signals",
    "simulate",
    "simulate_nirs_raw",
    "simulate_raw",
    "simulation",
]
