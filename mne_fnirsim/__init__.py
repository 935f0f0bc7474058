"""Simulate fNIRS recordings with ground truth, by Monte Carlo on a real head."""

from importlib.metadata import version as _version

import lazy_loader as _lazy

__version__ = _version("mne-fnirsim")
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
