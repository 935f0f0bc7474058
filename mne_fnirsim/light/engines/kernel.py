"""The photon loop of the Numba engine.

`LANES` photons are in flight. Each sweep moves every one of them to its next
scattering event or element face, in several passes. Passes that only compute run on
vectors of photons, passes that read the mesh have no branch and fetch ahead, and
whatever is rare is set aside for a last, scalar pass.

Free paths have no memory, so each step draws a new one.
"""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..optics import Medium
from .base import Beam
from .simd import (
    centred,
    circle,
    compiled,
    cross_planes,
    f32,
    inlined,
    log,
    lowest_bit,
    mean_decay,
    next_random,
    pointer,
    prefetch,
    u32,
    uniform,
)

LANES = 64  # one bit each in a mask

# The photons' state is one float and one integer array, a row of lanes per quantity.
# Constant offsets let the compiler see that rows do not overlap. The first `_SAVED`
# rows are all that a split photon needs to resume.
X, Y, Z, DX, DY, DZ, WEIGHT, PATH, TRACK, HIT = range(0, 10 * LANES, LANES)
_SAVED = 8
R0, R1, R2, R3, ELEMENT, BATCH, TAG, FACE, ODD, BEYOND = range(0, 10 * LANES, LANES)
_FLOATS = HIT + 4 * LANES
_INTEGERS = BEYOND + LANES

# What a step needs of an element besides its planes, in half a cache line. Links lead
# across each face, or are -1 - triangle on the scalp; the fifth is the element itself.
# The tag is the importance as a float32, with the tissue in its last three bits.
CELL = np.dtype([("links", np.int32, 5), ("tag", np.int32), ("track", np.float64)])
_STAY, _TAG, _TRACK = 4, 5, 3  # counted in int32, int32 and float64
_NUDGE = 1e-4  # mm; rounding cannot hold a photon on an edge
_MAX_PATH = 5000.0  # mm; ends photons in tissue that does not absorb
_LOW, _HIGH, _MAX_SPLIT = 0.5, 2.0, 16
_STACK = 1 << 14


@inlined
def _look(f: Any, n: Any, planes: Any, cells: Any) -> None:
    """Read each photon's element: the distances to its faces, and its tag."""
    for i in range(LANES):
        e = np.int64(n[ELEMENT + i])
        ray = (f[X + i], f[Y + i], f[Z + i], f[DX + i], f[DY + i], f[DZ + i])
        cross_planes(planes, 16 * e, ray, f, HIT + 4 * i)
        n[TAG + i] = cells[8 * e + _TAG]


@inlined
def _importance(tag: Any) -> Any:
    return np.int32(tag).view(np.float32)


@inlined
def _pick(values: tuple, tag: Any) -> Any:
    """Give the value for a tag's tissue, with no read from memory."""
    a, b, c, d, e = values
    tissue = u32(tag & u32(7))
    outer = a if tissue == u32(1) else b
    inner = d if tissue == u32(4) else e
    return outer if tissue < u32(3) else (c if tissue == u32(3) else inner)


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
def _move(f: Any, n: Any, optics: tuple, g: Any) -> None:
    """Advance every photon by one step, and scatter those that meet no face."""
    absorption, free_path, longest = optics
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
        tag = n[TAG + i]
        mua = _pick(absorption, tag)
        free = -log(uniform(one)) * _pick(free_path, tag)
        limit = wall if wall < longest else longest
        scatters = free < limit
        step = free if scatters else limit
        n[FACE + i] = face if step == wall else u32(_STAY)

        dx, dy, dz = f[DX + i], f[DY + i], f[DZ + i]
        f[X + i] += step * dx
        f[Y + i] += step * dy
        f[Z + i] += step * dz
        path = f[PATH + i] + step
        track = f[WEIGHT + i] * step * mean_decay(step * mua)
        weight = f[WEIGHT + i] - track * mua
        f[PATH + i], f[TRACK + i], f[WEIGHT + i] = path, track, weight
        worth = weight * _importance(tag)
        n[ODD + i] = (
            (worth < f32(_LOW)) | (worth > f32(_HIGH)) | (path > f32(_MAX_PATH))
        )

        z = centred(two >> u32(16))
        cos, sin = circle(centred(two & u32(0xFFFF)))
        # Numba settles a test for None when it compiles.
        if g is None:
            side = np.sqrt(f32(1) - z * z)
            x, y = side * cos, side * sin
        else:
            x, y, z = _deflect(dx, dy, dz, _pick(g, tag), z, cos, sin)
        f[DX + i] = x if scatters else dx
        f[DY + i] = y if scatters else dy
        f[DZ + i] = z if scatters else dz


@inlined
def _score(f: Any, n: Any, planes: Any, cells: Any, track: Any) -> Any:
    """Tally the steps, cross the faces, and set a bit for each lane that needs care."""
    for i in range(LANES):
        e = np.int64(n[ELEMENT + i])
        beyond = np.int64(cells[8 * e + np.int64(n[FACE + i])])
        n[BEYOND + i] = beyond
        beyond = max(beyond, np.int64(0))
        prefetch(planes, 16 * beyond)
        prefetch(cells, 8 * beyond)
    for i in range(LANES):
        track[4 * np.int64(n[ELEMENT + i]) + _TRACK] += f[TRACK + i]
    odd = np.uint64(0)
    for i in range(LANES):
        leaves = np.int32(n[BEYOND + i]) < 0
        n[ELEMENT + i] = n[ELEMENT + i] if leaves else n[BEYOND + i]
        odd |= np.uint64(n[ODD + i] | u32(leaves)) << np.uint64(i)
    return odd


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
    state: tuple,
    stack: tuple,
    mesh: tuple,
    exits: np.ndarray,
    source: tuple,
    optics: tuple,
    g: tuple | None,
) -> int:
    f, n = pointer(state[0]), pointer(state[1])
    saved, where = pointer(stack[0]), pointer(stack[1])
    planes, cells, track = pointer(mesh[0]), pointer(mesh[1]), pointer(mesh[2])
    escaped, n_batches = pointer(exits), exits.shape[1]
    start, element, n_photons, index = source
    launched = top = idle = sweeps = 0
    while idle < LANES:
        _look(f, n, planes, cells)
        _move(f, n, optics, g)
        sweeps += 1
        idle = 0
        odd = _score(f, n, planes, cells, track)
        while odd:
            i = lowest_bit(odd)
            odd &= odd - np.uint64(1)
            e = np.int64(n[ELEMENT + i])
            beyond = np.int64(np.int32(n[BEYOND + i]))
            if beyond < 0:
                face = np.int64(n[FACE + i])
                lost = _bounce(f, i, planes, 16 * e + face, index)
                at = 2 * ((-1 - beyond) * n_batches + np.int64(n[BATCH + i]))
                escaped[at] += lost
                escaped[at + 1] += lost * f[PATH + i]

            # The weight window: split photons that are worth much, and play roulette
            # with those that are worth little. Both keep the expected weight.
            worth = f[WEIGHT + i] * _importance(cells[8 * e + _TAG])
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
    planes: np.ndarray,
    cells: np.ndarray,
    escaped: np.ndarray,
    medium: Medium,
    beam: Beam,
    *,
    n_photons: int,
    seed: tuple[int, ...],
) -> int:
    """Trace photons of unit weight, add to the tallies, and count the steps.

    ``planes`` is float32 (element, 4, 4): x, y and z of the faces' outward normals,
    then their offsets. ``cells`` is of type `CELL`. ``escaped`` holds, by triangle and
    batch, the weight that leaves, and that weight times its pathlength.
    """
    start = np.array([*beam.position, *beam.direction, 1, 0], np.float32)
    # Lanes begin as weightless photons, which the first roulette replaces.
    floats = aligned(_FLOATS, np.float32)
    floats[:WEIGHT] = np.repeat(start[:6], LANES)
    integers = aligned(_INTEGERS, np.uint32)
    integers[:ELEMENT] = np.random.SeedSequence(seed).generate_state(ELEMENT)
    integers[ELEMENT:BATCH] = beam.element
    free = 1 / np.maximum(medium.mus, 1e-9)
    mua, free, g = (tuple(map(f32, values)) for values in (medium.mua, free, medium.g))
    # Steps stay short enough for the series in mean_decay.
    optics = mua, free, f32(0.5 / max(medium.mua.max(), 1e-3))
    return _run(
        (floats, integers),
        (np.empty(_SAVED * _STACK, np.float32), np.empty(2 * _STACK, np.uint32)),
        (planes, cells.view(np.int32), cells.view(np.float64)),
        escaped,
        (start, beam.element, int(n_photons), f32(medium.index)),
        optics,
        g if any(g) else None,
    )


def aligned(size: int, dtype: DTypeLike) -> np.ndarray:
    """Make zeros that start on a cache line."""
    length = size * np.dtype(dtype).itemsize
    block = np.zeros(length + 64, np.uint8)
    return block[-block.ctypes.data % 64 :][:length].view(dtype)
