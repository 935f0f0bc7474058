"""From whatever a user passes as a template to a :class:`Template`."""

import os
from pathlib import Path
from typing import Any

import mne

from ..utils.checks import match_name
from .from_bids import find_optodes_file, from_bids
from .from_cedalion import from_cedalion, is_recording
from .from_mne import from_file, from_mne
from .montages import MONTAGES, builtin_template
from .template import Template


def read_template(template: Any) -> Template:
    """Take the probe, timing and events from a recording, without changing it.

    Parameters
    ----------
    template : mne.io.Raw | mne.Info | cedalion Recording | path-like | str
        A recording, or its path (SNIRF, FIF, a NIRx folder, a folder of BIDS
        sidecar files), or the name of a built-in montage.

    Returns
    -------
    template : Template
        Samples are loaded only when they are asked for.
    """
    if isinstance(template, Template):
        return template
    if isinstance(template, mne.io.BaseRaw | mne.Info):
        return from_mne(template)
    if is_recording(template):
        return from_cedalion(template)
    if isinstance(template, list) and template and all(map(is_recording, template)):
        if len(template) == 1:  # as cedalion.io.read_snirf returns it
            return from_cedalion(template[0])
        raise ValueError(
            f"The template is a list of {len(template)} recordings. Pass one of them."
        )
    if not isinstance(template, str | os.PathLike):
        hint = " Pass its .info." if hasattr(template, "ch_names") else ""
        raise TypeError(
            "A template is an mne.io.Raw, an mne.Info, a Cedalion Recording, a path "
            f"or a built-in montage's name, not {type(template).__name__}.{hint}"
        )
    path = Path(template).expanduser()
    if isinstance(template, str) and (
        template.casefold() in MONTAGES
        or not template
        or (template.isidentifier() and not path.exists())
    ):
        return builtin_template(match_name(template, MONTAGES, "montage or file"))
    if not path.exists():
        raise FileNotFoundError(f"There is no recording at {path}.")
    if optodes := find_optodes_file(path):
        return from_bids(optodes)
    return from_file(path)
