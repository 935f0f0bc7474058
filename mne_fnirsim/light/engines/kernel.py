"""The photon loop of the Numba engine.

`LANES` photons are in flight. Each sweep moves every one of them to its next
scattering event or element face, in several passes. Passes that only compute run on
vectors of photons, passes that read the mesh have no branch and fetch ahead, and
whatever is rare is set aside for a last, scalar pass.

Free paths have no memory, so each step draws a new one.

A photon has a weight for each of two wavelengths. Its path is drawn at their mean
scattering coefficient, and each weight carries the ratio of the path's probability at
its wavelength to that at the mean, so both are free of bias.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..optics import Medium
from .beams import Beam
from .simd import (
    add_pair,
    centred,
    choose,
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
# Constant offsets let the compiler see that rows do not overlap. It gives up on a loop
# that writes with a stride, which is then five times slower. The first `_SAVED`
# rows are all that a split photon needs to resume.
X, Y, Z, DX, DY, DZ, W0, W1, PATH, TRACK0, TRACK1, HIT = range(0, 12 * LANES, LANES)
_SAVED = 9
R0, R1, R2, R3, ELEMENT, BATCH, TAG, FACE, ODD, BEYOND = range(0, 10 * LANES, LANES)
ZONE = BEYOND + LANES
_FLOATS = HIT + 4 * LANES
_INTEGERS = ZONE + LANES

# What a step needs of an element besides its planes, in half a cache line. Links lead
# across each face, or are -1 - triangle on the scalp; the fifth is the element itself.
CELL = np.dtype([("links", "i4", 5), ("tag", "i4"), ("track", "f4", 2)])
_STAY, _TAG, _TRACK = 4, 5, 6  # counted in words
_NUDGE = 1e-4  # mm; rounding cannot hold a photon on an edge
_MAX_PATH = 5000.0  # mm; ends photons in tissue that does not absorb
_LOW, _HIGH, _MAX_SPLIT = 0.5, 2.0, 16
_STACK = 1 << 14


def make_tags(worth: np.ndarray, zones: np.ndarray, tissues: np.ndarray) -> np.ndarray:
    """Pack each element's worth, as a rough float32, with its zone and tissue."""
    return worth.astype(np.float32).view(np.int32) >> 19 << 19 | zones << 3 | tissues


@inlined
def _look(f: Any, n: Any, planes: Any, cells: Any) -> None:
    """Read each photon's element: the distances to its faces, and its tag."""
    for i in range(0, LANES, 4):
        a, b = np.int64(n[ELEMENT + i]), np.int64(n[ELEMENT + i + 1])
        c, d = np.int64(n[ELEMENT + i + 2]), np.int64(n[ELEMENT + i + 3])
        rays = (X + i, Y + i, Z + i, DX + i, DY + i, DZ + i)
        cross_planes(planes, (16 * a, 16 * b, 16 * c, 16 * d), f, rays, HIT + 4 * i)
        n[TAG + i], n[TAG + i + 1] = cells[8 * a + _TAG], cells[8 * b + _TAG]
        n[TAG + i + 2], n[TAG + i + 3] = cells[8 * c + _TAG], cells[8 * d + _TAG]


@inlined
def _importance(tag: Any) -> Any:
    return np.int32(tag).view(np.float32)


@inlined
def _pick(values: tuple, tag: Any) -> Any:
    """Give the value for a tag's tissue, with no read from memory."""
    a, b, c, d, e = values
    tissue = u32(tag & u32(7))
    outer = choose(tissue == u32(1), a, b)
    inner = choose(tissue == u32(4), d, e)
    return choose(tissue < u32(3), outer, choose(tissue == u32(3), c, inner))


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
    loss0, loss1, contrast, free_path, longest = optics
    for i in range(LANES):
        one, a, b, c, d = next_random(n[R0 + i], n[R1 + i], n[R2 + i], n[R3 + i])
        two, n[R0 + i], n[R1 + i], n[R2 + i], n[R3 + i] = next_random(a, b, c, d)
        t0, t1 = f[HIT + 4 * i], f[HIT + 4 * i + 1]
        t2, t3 = f[HIT + 4 * i + 2], f[HIT + 4 * i + 3]
        first, second = choose(t0 < t1, t0, t1), choose(t2 < t3, t2, t3)
        faces = choose(t0 < t1, u32(0), u32(1)), choose(t2 < t3, u32(2), u32(3))
        face = choose(first < second, faces[0], faces[1])
        wall = choose(first < second, first, second)
        wall = wall if wall > f32(_NUDGE) else f32(_NUDGE)
        tag = n[TAG + i]
        n[ZONE + i] = n[BATCH + i] + u32(u32(tag >> u32(3)) & u32(0xFFFF))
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
        a0, a1 = _pick(loss0, tag), _pick(loss1, tag)
        track0 = f[W0 + i] * step * mean_decay(step * a0)
        track1 = f[W1 + i] * step * mean_decay(step * a1)
        more = choose(scatters, _pick(contrast, tag), f32(0))
        w0 = (f[W0 + i] - track0 * a0) * (f32(1) + more)
        w1 = (f[W1 + i] - track1 * a1) * (f32(1) - more)
        f[PATH + i], f[W0 + i], f[W1 + i] = path, w0, w1
        f[TRACK0 + i], f[TRACK1 + i] = track0, track1
        worth = f32(0.5) * (w0 + w1) * _importance(tag)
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
def _score(f: Any, n: Any, planes: Any, cells: Any, track: Any, by_zone: Any) -> Any:
    """Tally the steps, cross the faces, and set a bit for each lane that needs care."""
    for i in range(LANES):
        e = np.int64(n[ELEMENT + i])
        beyond = np.int64(cells[8 * e + np.int64(n[FACE + i])])
        n[BEYOND + i] = beyond
        beyond = max(beyond, np.int64(0))
        prefetch(planes, 16 * beyond)
        prefetch(cells, 8 * beyond)
        both = f[TRACK0 + i], f[TRACK1 + i]
        add_pair(track, 8 * e + _TRACK, both)
        add_pair(by_zone, 2 * np.int64(n[ZONE + i]), both)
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
    """Mirror a photon on the scalp, and give the share of its weight that leaves."""
    x, y, z = planes[at], planes[at + 4], planes[at + 8]
    cos = x * f[DX + i] + y * f[DY + i] + z * f[DZ + i]
    f[DX + i] -= f32(2) * cos * x
    f[DY + i] -= f32(2) * cos * y
    f[DZ + i] -= f32(2) * cos * z
    return f32(1) - reflectance(cos, index)


@inlined
def _scale(f: Any, i: int, factor: Any) -> None:
    f[W0 + i] *= factor
    f[W1 + i] *= factor


@compiled
def _run(
    state: tuple,
    stack: tuple,
    mesh: tuple,
    tallies: tuple,
    source: tuple,
    optics: tuple,
    g: tuple | None,
) -> int:
    f, n = pointer(state[0]), pointer(state[1])
    saved, where = pointer(stack[0]), pointer(stack[1])
    planes, cells, track = pointer(mesh[0]), pointer(mesh[1]), pointer(mesh[2])
    exits, by_zone, escaped = pointer(mesh[3]), pointer(tallies[0]), pointer(tallies[1])
    n_batches, stride = tallies[0].shape[:2]
    start, element, n_photons, index = source
    launched = top = idle = sweeps = 0
    while idle < LANES:
        _look(f, n, planes, cells)
        _move(f, n, optics, g)
        sweeps += 1
        idle = 0
        odd = _score(f, n, planes, cells, track, by_zone)
        while odd:
            i = lowest_bit(odd)
            odd &= odd - np.uint64(1)
            e = np.int64(n[ELEMENT + i])
            beyond = np.int64(np.int32(n[BEYOND + i]))
            if beyond < 0:
                face = np.int64(n[FACE + i])
                lost = _bounce(f, i, planes, 16 * e + face, index)
                at = 4 * (np.int64(n[BATCH + i]) + exits[-1 - beyond])
                for k in range(2):
                    light = lost * f[W0 + k * LANES + i]
                    escaped[at + 2 * k] += light
                    escaped[at + 2 * k + 1] += light * f[PATH + i]
                _scale(f, i, f32(1) - lost)

            # The weight window: split photons that are worth much, and play roulette
            # with those that are worth little. Both keep the expected weight.
            weight = f32(0.5) * (f[W0 + i] + f[W1 + i])
            worth = weight * _importance(cells[8 * e + _TAG])
            if f[PATH + i] > _MAX_PATH:
                worth = f32(0)
            if worth > _HIGH and top + _MAX_SPLIT < _STACK:
                copies = int(min(worth, f32(_MAX_SPLIT)))
                _scale(f, i, f32(1) / f32(copies))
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
                    _scale(f, i, f32(1) / worth)
                elif top:
                    top -= 1
                    for row in range(_SAVED):
                        f[row * LANES + i] = saved[_SAVED * top + row]
                    n[ELEMENT + i], n[BATCH + i] = where[2 * top], where[2 * top + 1]
                elif launched < n_photons:
                    for row in range(_SAVED):
                        f[row * LANES + i] = start[row]
                    n[ELEMENT + i] = element
                    n[BATCH + i] = launched * n_batches // n_photons * stride
                    launched += 1
                else:
                    f[W0 + i] = f[W1 + i] = 0
                    idle += 1
    return sweeps * LANES


def trace_photons(
    mesh: tuple[np.ndarray, np.ndarray, np.ndarray],
    tallies: tuple[np.ndarray, np.ndarray],
    media: Sequence[Medium],
    beam: Beam,
    *,
    n_photons: int,
    seed: tuple[int, ...],
) -> int:
    """Trace photons of unit weight, add to the tallies, and count the steps.

    ``mesh`` holds the planes, the cells and each scalp triangle's slot. The planes are
    float32 (element, 4, 4): x, y and z of the faces' outward normals, then their
    offsets. The cells are of type `CELL`. ``tallies`` are by (batch, slot, wavelength):
    the track in each zone, and the weight that leaves with that weight times its
    pathlength. ``media`` are one or two that differ in ``mua`` and ``mus`` alone.
    """
    planes, cells, exits = mesh
    start = np.array([*beam.position, *beam.direction, 1, 1, 0], np.float32)
    # Lanes begin as weightless photons, which the first roulette replaces.
    floats = aligned(_FLOATS, np.float32)
    floats[:W0] = np.repeat(start[:6], LANES)
    integers = aligned(_INTEGERS, np.uint32)
    integers[:ELEMENT] = np.random.SeedSequence(seed).generate_state(ELEMENT)
    integers[ELEMENT:BATCH] = beam.element
    one, other = media[0], media[-1]
    mus, extra = np.maximum((one.mus + other.mus) / 2, 1e-9), (one.mus - other.mus) / 2
    losses = one.mua + extra, other.mua - extra
    *optics, g = (tuple(map(f32, v)) for v in (*losses, extra / mus, 1 / mus, one.g))
    # Steps stay short enough for the series in mean_decay.
    longest = f32(0.5 / max(np.abs(losses).max(), 1e-3))
    return _run(
        (floats, integers),
        (np.empty(_SAVED * _STACK, np.float32), np.empty(2 * _STACK, np.uint32)),
        (planes, cells.view(np.int32), cells.view(np.float32), exits),
        tallies,
        (start, beam.element, int(n_photons), f32(one.index)),
        (*optics, longest),
        g if any(g) else None,
    )


def aligned(size: int, dtype: DTypeLike) -> np.ndarray:
    """Make zeros that start on a cache line."""
    length = size * np.dtype(dtype).itemsize
    block = np.zeros(length + 64, np.uint8)
    return block[-block.ctypes.data % 64 :][:length].view(dtype)
