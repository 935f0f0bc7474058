"""What channels see of a smooth random field."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist


@pytest.mark.parametrize("n_cells", [1, 64, 150])
@pytest.mark.parametrize("mirror", [0.0, 0.6])
def test_local_factor_gives_the_covariance_of_the_field(scene, n_cells, mirror):
    rng = np.random.default_rng(0)
    centers = rng.uniform(-60, 60, (n_cells, 3))
    shares = rng.dirichlet(np.full(n_cells, 0.1), len(scene.channels))
    scene = replace(scene, patches={"scalp": (centers, shares)}, _factors={})

    near, across = (
        np.exp(-cdist(centers, others, "sqeuclidean") / (2 * 25**2))
        for others in (centers, centers * [-1, 1, 1])
    )
    field = near + mirror * across
    field /= np.sqrt(np.outer(field.diagonal(), field.diagonal()))
    expected = shares @ field @ shares.T + 1e-6 * np.eye(len(shares))

    factor = scene.local_factor("scalp", 25, mirror)
    np.testing.assert_allclose(factor @ factor.T, expected, rtol=0, atol=1e-12)
