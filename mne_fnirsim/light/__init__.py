"""Light in the head: optical properties, Monte Carlo engines and the Jacobian."""

from .cache import cache_folder
from .engines import EngineError
from .forward import Forward
from .haemoglobin import extinction
from .make import make_forward
from .optics import optical_properties
from .storage import read_forward

__all__ = [
    "EngineError",
    "Forward",
    "cache_folder",
    "extinction",
    "make_forward",
    "optical_properties",
    "read_forward",
]
