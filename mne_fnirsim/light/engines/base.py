"""What a Monte Carlo engine is given, and what it gives back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ...anatomy import Head
from ..optics import Medium


class EngineError(RuntimeError):
    """An engine cannot run here, or its run failed."""


@dataclass(frozen=True)
class Beam:
    """A pencil beam into the scalp, and the optodes that it has channels with."""

    position: np.ndarray
    direction: np.ndarray
    element: int
    partners: np.ndarray


@dataclass(frozen=True)
class Tally:
    """Where the light of one run went, for unit power.

    Attributes
    ----------
    fluence : ndarray, shape (element,)
        Mean fluence in 1/mm².
    escaped : ndarray, shape (batch, triangle)
        Power that left through each scalp triangle, split over independent batches
        of photons. With a single batch, each photon leaves through one triangle.
    escaped_path : ndarray, shape (batch, triangle)
        The same, with each photon weighted by its pathlength in mm.
    """

    fluence: np.ndarray
    escaped: np.ndarray
    escaped_path: np.ndarray


class Engine(ABC):
    """A mesh Monte Carlo engine. An instance serves one forward model.

    Attributes
    ----------
    name : str
        What ``Forward.engine`` reports.
    identity : str
        The name, and whatever else about the engine changes its results.
    first, budget : int
        The first run's photons, and the most in all, per optode and wavelength.
    exclusive : bool
        Whether one run fills the device, so that runs take turns.
    """

    name: str
    identity: str
    first: int
    budget: int
    exclusive = False
    stopped = False

    @abstractmethod
    def trace(
        self, head: Head, medium: Medium, beam: Beam, n_photons: int, seed: int
    ) -> Tally:
        """Trace photons from one beam."""

    def stop(self) -> None:
        """Make the runs on other threads give up."""
        self.stopped = True


def aim_beam(head: Head, position: np.ndarray, partners: np.ndarray) -> Beam:
    """Point a beam along the inward normal, from strictly inside a scalp element."""
    points, triangles = head.scalp.project(position[None])
    element = int(head.scalp.elements[triangles[0]])
    # A start on a face or an edge leaves tracers to guess the element.
    start = points[0] + 2e-3 * (head.centroids[element] - points[0])
    return Beam(start, -head.scalp.normals_at(points)[0], element, partners)


def scalp_faces(head: Head) -> tuple[np.ndarray, np.ndarray]:
    """Give each scalp triangle's element, and the corner of it that lies opposite."""
    scalp = head.scalp
    corners = head.nodes[head.elements[scalp.elements]]
    # An element's four corners less a triangle's three leave the opposite one.
    opposite = corners.sum(1) - scalp.vertices[scalp.triangles].sum(1)
    return scalp.elements, np.abs(corners - opposite[:, None]).sum(2).argmin(1)
