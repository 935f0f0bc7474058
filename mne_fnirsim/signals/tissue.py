"""How a change of haemoglobin all over the scalp and the brain reaches each channel."""

import numpy as np

from .context import Context
from .scene import Scene


def scalp_path(scene: Scene, skin: float) -> np.ndarray:
    """Give the scalp's pathlength, with that in the skin counted ``skin`` times."""
    return scene.pathlength["scalp"] + (skin - 1) * scene.skin_path


def channel_gains(context: Context, variation: float, vessels: float) -> np.ndarray:
    """Draw a part's gain in each channel.

    Its logarithm correlates by ``vessels`` with how richly the tissue under the channel
    is supplied, which is the same for all parts.
    """
    scores = context.channel_normals("gain")
    if vessels:
        scores = vessels * context.vessels + (1 - vessels**2) ** 0.5 * scores
    gains = np.exp(variation * scores)
    context.record("channel_gains", gains)
    return gains


def uniform_path(scene: Scene, skin: float, brain: float) -> np.ndarray:
    """Give the pathlength (channel, wavelength) of a change all over the head."""
    return scalp_path(scene, skin) + brain * scene.pathlength["gray"]


def uniform_od(scene: Scene, hbr_ratio: float, skin: float, brain: float) -> np.ndarray:
    """Give the ΔOD (channel, wavelength) of a unit ΔHbO all over the scalp."""
    return uniform_path(scene, skin, brain) * (scene.extinction @ [1.0, hbr_ratio])


def place_normals(context: Context, *names: str) -> np.ndarray:
    """Give a subject's numbers of variance 1, (name, channel), alike in neighbours.

    Each is the sum of one for each optode, since that is where light crosses the skin.
    """
    both = context.optode_normals(names)
    return (both[:, 0] + both[:, 1]).T * 0.5**0.5
