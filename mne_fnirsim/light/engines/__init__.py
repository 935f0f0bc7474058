"""Mesh Monte Carlo engines behind one interface."""

from .base import Engine, EngineError
from .numba_engine import NumbaEngine
from .opencl import has_gpu
from .pmmc_engine import PmmcEngine

__all__ = ["Engine", "EngineError", "NumbaEngine", "PmmcEngine", "has_gpu"]
