"""The photon loop of the Numba engine.

`LANES` photons are in flight. Each sweep moves every one of them to its next
scattering event or element face, in four passes. Passes that only compute run on
vectors of photons, passes that read the mesh have no branch, so that their cache
misses overlap, and whatever is rare is set aside for a last, scalar pass.

Free paths have no memory, so each step draws a new one.
"""

from typing import Any

import numpy as np

from .simd import (
    centred,
    circle,
    compiled,
    cross_planes,
    f32,
    inlined,
    log,
    mean_decay,
    next_random,
    pointer,
    u32,
    uniform,
)

LANES = 128

# The photons' state is one float and one integer array, a row of lanes per quantity.
# Constant offsets let the compiler see that rows do not overlap. The first `_SAVED`
# rows are all that a split photon needs to resume.
X, Y, Z, DX, DY, DZ, WEIGHT, PATH, TRACK, MUA, FREE, G, VALUE, HIT = range(
    0, 14 * LANES, LANES
)
_SAVED = 8
R0, R1, R2, R3, ELEMENT, BATCH, FACE, ODD, TODO = range(0, 9 * LANES, LANES)
_FLOATS = HIT + 4 * LANES
_INTEGERS = TODO + 2 * LANES

_STAY = 4  # the link from an element to itself
_NUDGE = 1e-4  # mm; rounding cannot hold a photon on an edge
_MAX_PATH = 5000.0  # mm; ends photons in tissue that does not absorb
_LOW, _HIGH, _MAX_SPLIT = 0.5, 2.0, 16
_STACK = 1 << 14


@inlined
def _look(f: Any, n: Any, planes: Any, cells: Any) -> None:
    """Read each photon's element: the distances to its faces, and its tissue."""
    for i in range(LANES):
        e = np.int64(n[ELEMENT + i])
        ray = (f[X + i], f[Y + i], f[Z + i], f[DX + i], f[DY + i], f[DZ + i])
        cross_planes(planes, 16 * e, ray, f, HIT + 4 * i)
        f[MUA + i] = cells[4 * e]
        f[FREE + i] = cells[4 * e + 1]
        f[G + i] = cells[4 * e + 2]
        f[VALUE + i] = cells[4 * e + 3]


@inlined
def _deflect(dx: Any, dy: Any, dz: Any, g: Any, u: Any, cos: Any, sin: Any) -> tuple:
    """Turn a direction by a Henyey-Greenstein angle, for ``u`` within -1 and 1."""
    # The inverse distribution, in a form that holds at g = 0 too.
    k = f32(1) + g * u
    mu = (u + g) / k + f32(0.5) * g * (f32(1) - g * g) * (f32(1) - u * u) / (k * k)
    side = np.sqrt(max(f32(1) - mu * mu, f32(0)))
    # Reflect the z axis on the direction, which carries the local frame with it.
    sign = f32(1) if dz >= 0 else f32(-1)
    x, y, z = side * cos, side * sin, -sign * mu
    scale = (x * dx + y * dy + z * (dz + sign)) / (f32(1) + sign * dz)
    x, y, z = x - scale * dx, y - scale * dy, z - scale * (dz + sign)
    fix = f32(1.5) - f32(0.5) * (x * x + y * y + z * z)
    return x * fix, y * fix, z * fix


@inlined
def _move(f: Any, n: Any, longest: Any, forward: Any) -> None:
    """Advance every photon by one step, and scatter those that meet no face."""
    for i in range(LANES):
        one, a, b, c, d = next_random(n[R0 + i], n[R1 + i], n[R2 + i], n[R3 + i])
        two, n[R0 + i], n[R1 + i], n[R2 + i], n[R3 + i] = next_random(a, b, c, d)
        t0, t1 = f[HIT + 4 * i], f[HIT + 4 * i + 1]
        t2, t3 = f[HIT + 4 * i + 2], f[HIT + 4 * i + 3]
        first, second = t0 if t0 < t1 else t1, t2 if t2 < t3 else t3
        face = (
            (u32(0) if t0 < t1 else u32(1))
            if first < second
            else (u32(2) if t2 < t3 else u32(3))
        )
        wall = first if first < second else second
        wall = wall if wall > f32(_NUDGE) else f32(_NUDGE)
        free = -log(uniform(one)) * f[FREE + i]
        limit = wall if wall < longest else longest
        scatters = free < limit
        step = free if scatters else limit
        n[FACE + i] = face if step == wall else u32(_STAY)

        dx, dy, dz = f[DX + i], f[DY + i], f[DZ + i]
        f[X + i] += step * dx
        f[Y + i] += step * dy
        f[Z + i] += step * dz
        path = f[PATH + i] + step
        track = f[WEIGHT + i] * step * mean_decay(step * f[MUA + i])
        weight = f[WEIGHT + i] - track * f[MUA + i]
        f[PATH + i], f[TRACK + i], f[WEIGHT + i] = path, track, weight
        worth = weight * f[VALUE + i]
        n[ODD + i] = (
            (worth < f32(_LOW)) | (worth > f32(_HIGH)) | (path > f32(_MAX_PATH))
        )

        z = centred(two >> u32(16))
        cos, sin = circle(centred(two & u32(0xFFFF)))
        # Numba settles a test for None when it compiles.
        if forward is None:
            side = np.sqrt(f32(1) - z * z)
            x, y = side * cos, side * sin
        else:
            x, y, z = _deflect(dx, dy, dz, f[G + i], z, cos, sin)
        f[DX + i] = x if scatters else dx
        f[DY + i] = y if scatters else dy
        f[DZ + i] = z if scatters else dz


@inlined
def _score(f: Any, n: Any, links: Any, track: Any) -> int:
    """Tally the steps, cross the faces, and list the photons that need more care."""
    count = 0
    for i in range(LANES):
        e = np.int64(n[ELEMENT + i])
        track[e] += f[TRACK + i]
        beyond = links[5 * e + np.int64(n[FACE + i])]
        n[ELEMENT + i] = e if beyond < 0 else np.int64(beyond)
        n[TODO + count] = i
        odd = np.int64(n[ODD + i]) | (2 if beyond < 0 else 0)
        n[ODD + i] = odd
        count += 1 if odd else 0
    return count


@inlined
def reflectance(cos: Any, index: Any) -> Any:
    """Give Fresnel's reflectance for unpolarised light that leaves into air."""
    square = f32(1) - index * index * (f32(1) - cos * cos)
    if square <= 0:
        return f32(1)
    out = np.sqrt(square)
    s = (index * cos - out) / (index * cos + out)
    p = (cos - index * out) / (cos + index * out)
    return f32(0.5) * (s * s + p * p)


@inlined
def _bounce(f: Any, i: int, planes: Any, at: int, index: Any) -> Any:
    """Mirror a photon on the scalp, and give the part of its weight that leaves."""
    x, y, z = planes[at], planes[at + 4], planes[at + 8]
    cos = x * f[DX + i] + y * f[DY + i] + z * f[DZ + i]
    f[DX + i] -= f32(2) * cos * x
    f[DY + i] -= f32(2) * cos * y
    f[DZ + i] -= f32(2) * cos * z
    lost = f[WEIGHT + i] * (f32(1) - reflectance(cos, index))
    f[WEIGHT + i] -= lost
    return lost


@compiled
def _run(
    floats: np.ndarray,
    integers: np.ndarray,
    stack_floats: np.ndarray,
    stack_integers: np.ndarray,
    mesh: tuple,
    start: np.ndarray,
    settings: tuple,
    tallies: tuple,
) -> int:
    f, n = pointer(floats), pointer(integers)
    saved, where = pointer(stack_floats), pointer(stack_integers)
    planes, links, cells = pointer(mesh[0]), pointer(mesh[1]), pointer(mesh[2])
    track, escaped = pointer(tallies[0]), pointer(tallies[1])
    n_batches = tallies[1].shape[1]
    element, n_photons, index, longest, forward = settings
    launched = top = idle = sweeps = 0
    while idle < LANES:
        _look(f, n, planes, cells)
        _move(f, n, longest, forward)
        sweeps += 1
        idle = 0
        for k in range(_score(f, n, links, track)):
            i = np.int64(n[TODO + k])
            e = np.int64(n[ELEMENT + i])
            if n[ODD + i] & 2:
                face = np.int64(n[FACE + i])
                lost = _bounce(f, i, planes, 16 * e + face, index)
                at = 2 * (
                    (-1 - links[5 * e + face]) * n_batches + np.int64(n[BATCH + i])
                )
                escaped[at] += lost
                escaped[at + 1] += lost * f[PATH + i]

            # The weight window: split photons that are worth much, and play roulette
            # with those that are worth little. Both keep the expected weight.
            worth = f[WEIGHT + i] * cells[4 * e + 3]
            if f[PATH + i] > _MAX_PATH:
                worth = f32(0)
            if worth > _HIGH and top + _MAX_SPLIT < _STACK:
                copies = int(min(worth, f32(_MAX_SPLIT)))
                f[WEIGHT + i] /= f32(copies)
                for _ in range(copies - 1):
                    for row in range(_SAVED):
                        saved[_SAVED * top + row] = f[row * LANES + i]
                    where[2 * top], where[2 * top + 1] = e, n[BATCH + i]
                    top += 1
            elif worth < _LOW:
                bits, n[R0 + i], n[R1 + i], n[R2 + i], n[R3 + i] = next_random(
                    n[R0 + i], n[R1 + i], n[R2 + i], n[R3 + i]
                )
                if uniform(bits) < worth:
                    f[WEIGHT + i] /= worth
                elif top:
                    top -= 1
                    for row in range(_SAVED):
                        f[row * LANES + i] = saved[_SAVED * top + row]
                    n[ELEMENT + i], n[BATCH + i] = where[2 * top], where[2 * top + 1]
                elif launched < n_photons:
                    for row in range(_SAVED):
                        f[row * LANES + i] = start[row]
                    n[ELEMENT + i], n[BATCH + i] = element, launched % n_batches
                    launched += 1
                else:
                    f[WEIGHT + i] = 0
                    idle += 1
    return sweeps * LANES


def trace_photons(
    mesh: tuple[np.ndarray, np.ndarray, np.ndarray],
    ray: np.ndarray,
    element: int,
    tallies: tuple[np.ndarray, np.ndarray],
    *,
    index: float,
    n_photons: int,
    seed: tuple[int, ...],
) -> int:
    """Trace photons of unit weight from a ray in an element, and count their steps.

    ``mesh`` holds three arrays, by element:

    - planes, float32 (4, 4): x, y and z of the faces' outward normals, then offsets;
    - links, int32 (5,): the element beyond each face, or ``-1 - triangle`` on the
      scalp, then the element itself;
    - cells, float32 (4,): absorption, mean free path, anisotropy and importance.

    ``tallies`` are added to: the weighted track length in each element, and by
    (triangle, batch) the weight that leaves and that weight times its pathlength.
    """
    cells = mesh[2]
    start = np.array([*ray, 1, 0], np.float32)
    # Lanes begin as weightless photons, which the first roulette replaces.
    floats = aligned(_FLOATS, np.float32)
    floats[:WEIGHT] = np.repeat(start[:6], LANES)
    integers = aligned(_INTEGERS, np.uint32)
    integers[:ELEMENT] = np.random.SeedSequence(seed).generate_state(ELEMENT)
    integers[ELEMENT:BATCH] = element
    longest = f32(0.5 / max(cells[:, 0].max(), 1e-3))
    return _run(
        floats,
        integers,
        np.empty(_SAVED * _STACK, np.float32),
        np.empty(2 * _STACK, np.uint32),
        mesh,
        start,
        (
            int(element),
            int(n_photons),
            f32(index),
            longest,
            bool(cells[:, 2].any()) or None,
        ),
        tallies,
    )


def aligned(size: int, dtype: type) -> np.ndarray:
    """Make zeros of a four-byte type that start on a cache line."""
    block: np.ndarray = np.zeros(size + 16, dtype)
    return block[-block.ctypes.data % 64 // 4 :][:size]
