"""The errors of calibration's methods, which a recording's own scatter cannot show.

The fitted slow waves also stand for the cortex's activity and the optodes' wandering
contact, small movements go unseen, and following the pulse smooths its changes. Each
value here, added in quadrature, makes two standard errors cover the truth for about
93 % of 60 simulated people of the default model, on the motor montage for ten minutes.
``tools/measure_calibration.py recovery`` checks that on other people.
"""

import math

_WAVES = {"mirror": 0.27, "vessels": 0.09, "hbr_variation": 0.8, "hbr_phase": 0.2}
#: By part and parameter, in the parameter's unit.
_ABSOLUTE: dict[str, dict[str, float]] = {
    "pulse": {
        "hbr_ratio": 0.0015,
        "rate": 0.005,
        "scatter": 0.012,
        "vessels": 0.09,
        **{f"harmonics[{k}]": 0.0016 for k in (1, 2, 3)},
        "rate_coupling[1]": 0.1,
        "rate_coupling[2]": 0.14,
        "size_coupling[1]": 0.04,
        "size_coupling[2]": 0.19,
        "rate_leads[1]": 0.11,
        "rate_leads[2]": 0.3,
        "size_leads[1]": 0.14,
        "size_leads[2]": 0.3,
    },
    "breathing": {
        **_WAVES,
        "hbr_correlation": 0.15,
        "hbr_shared": 0.025,
        "shared": 0.17,
        "spread": 6,
        "phase_spread": 0.37,
        "depth_phase": 0.37,
    },
    "mayer": {
        **_WAVES,
        "hbr_correlation": 0.07,
        "shared": 0.21,
        "spread": 21,
        "phase_spread": 0.06,
        "variation": 0.07,
    },
    "drift": {
        **_WAVES,
        "hbr_correlation": 0.08,
        "hbr_shared": 0.14,
        "shared": 0.08,
        "spread": 25,
    },
    "scalp_response": {"variation": 0.04},
    "motion": {
        "tail": 0.3,
        "rebound": 0.1,
        "shift_probability": 0.14,
        "wavelength_variation": 0.07,
    },
    "noise": {"coupling": 0.05},
}
#: The same as shares of the value.
_RELATIVE: dict[str, dict[str, float]] = {
    "pulse": {"size_variation": 0.05, "scatter_width": 0.27},
    "breathing": {"hbo": 0.1, "hbr_ratio": 0.09, "skin": 0.07},
    "mayer": {
        "hbo": 0.09,
        "hbr_ratio": 0.2,
        "skin": 0.06,
        "frequency": 0.04,
        "width": 0.08,
    },
    "drift": {"hbo": 0.1, "hbr_ratio": 0.12, "skin": 0.19},
    "scalp_response": {"hbo": 0.12},
    "motion": {"optode_rate": 0.46, "size": 0.43},
    "noise": {"source": 0.07, "detector": 0.7},
}


def whole_error(name: str, value: float, error: float) -> float:
    """Add the method's error to a standard error, for a name such as ``pulse.rate``."""
    part, _, key = name.partition(".")
    absolute, relative = (t.get(part, {}).get(key, 0) for t in (_ABSOLUTE, _RELATIVE))
    return math.hypot(error, absolute, relative * value)
