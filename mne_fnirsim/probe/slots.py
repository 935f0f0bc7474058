"""The places of a cap that can hold an optode."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..anatomy import Head
from ..io.frames import ten_five_names
from ..utils.checks import match_name
from .custom_montage import other_head, read_optodes
from .fitting import gaps

#: The systems' names, less those on the face and ears, and the old ones such as T3.
_LEFT_OUT = r"[AM][12]|T[3-6]|(?!P|I)\D+(9|10)h?|Nz|LPA|RPA"
_SYSTEMS = {
    "10-20": r"Fp[12]|[FP][34z78]|C[34z]|T[78]|O[12]",
    "10-10": r"(Fp|AF|F|FC|FT|C|T|CP|TP|P|PO|O|I)(\d+|z)",
    "10-5": r".*",
}
_MOST = 600


def read_slots(slots: Any, head: Head) -> tuple[dict[str, Any], np.ndarray]:
    """Give each slot's place as ``make_montage`` takes it, and all positions in mm."""
    if isinstance(slots, str):
        system = match_name(slots.replace("10-05", "10-5"), _SYSTEMS, "system of slots")
        slots = [
            name
            for name in ten_five_names()
            if re.fullmatch(_SYSTEMS[system], name)
            and not re.fullmatch(_LEFT_OUT, name)
        ]
    if not isinstance(slots, Collection) or not 2 <= len(slots) <= _MOST:
        raise ValueError(
            f"slots must be '10-20', '10-10' or '10-5', a list of 2 to {_MOST} 10-5 "
            "names, or a dict from your own names to x, y, z in mm."
        )
    if not isinstance(slots, Mapping):
        known = ten_five_names()
        names = [match_name(name, known, "10-5 position") for name in slots]
        slots = dict(zip(names, names, strict=True))
    places = {str(name): place for name, place in slots.items()}
    found = read_optodes([*places.values()], "S", "slots", other_head(head))
    points = np.array([*found.values()])
    away = gaps(head.scalp, points)
    if away.max() > 15:
        raise ValueError(
            f"The slot {[*places][away.argmax()]} is {away.max():.0f} mm from the "
            f"scalp of {head.name!r}. Give positions in mm, in that head's frame."
        )
    return places, points
