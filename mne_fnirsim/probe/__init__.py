"""A template's optodes and events, built-in montages, and registration."""

from .events import read_events
from .layout import Probe
from .montages import MONTAGES, make_montage
from .readers import read_template
from .registration import Registration, register
from .template import Template

__all__ = [
    "MONTAGES",
    "Probe",
    "Registration",
    "Template",
    "make_montage",
    "read_events",
    "read_template",
    "register",
]
