"""Heads: tetrahedral meshes with tissues, regions and landmarks."""

from .head import Head
from .labels import TISSUES
from .shapes import GaussianPatch, Sphere
from .slab import make_slab
from .storage import load_head
from .surface import Surface

__all__ = [
    "TISSUES",
    "GaussianPatch",
    "Head",
    "Sphere",
    "Surface",
    "load_head",
    "make_slab",
]
