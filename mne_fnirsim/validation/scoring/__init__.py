"""Scoring analysis pipelines against the truth."""

from .entry import score
from .scores import Scores

__all__ = ["Scores", "score"]
