"""Arithmetic for the tracer that compiles to vector instructions on any CPU.

Calls to libm, or one branch, would make LLVM run a loop one photon at a time.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending

f32 = np.float32
u32 = np.uint32

# No "nnan" or "ninf": a ray parallel to a face divides by zero.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "nsz", "arcp"},
    "nogil": True,
}
NEVER = 1e30
# Numba's annotations do not know that callers leave out the typing context.
intrinsic: Any = extending.intrinsic


def inlined(function: Callable) -> Any:
    """Compile a function into its callers."""
    options = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(function, forceinline=True, **options)


def compiled(function: Callable) -> Any:
    """Compile an entry point, and keep the machine code where there is room for it."""
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:
        return numba.njit(function, **_OPTIONS)


@intrinsic
def pointer(_context: Any, array: Any) -> tuple:
    """Give an array's address, for indexing with no reference count or wrap-around."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(signature.args[0])(context, builder, args[0]).data

    return numba.types.CPointer(array.dtype)(array), generate


@intrinsic
def choose(_context: Any, test: Any, one: Any, other: Any) -> tuple:
    """Give ``one if test else other``; nested, those compile to many more masks."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(*args)

    return one(test, one, one), generate


@intrinsic
def lowest_bit(_context: Any, mask: Any) -> tuple:
    """Give the place of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return numba.types.int64(numba.types.uint64), generate


@intrinsic
def prefetch(_context: Any, base: Any, index: Any) -> tuple:
    """Start to load ``base[index]`` into the cache, without waiting for it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(32)
        address = builder.bitcast(
            builder.gep(args[0], [args[1]]), ir.IntType(8).as_pointer()
        )
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", fnty=kind)
        builder.call(function, [address, word(0), word(3), word(1)])
        return context.get_dummy_value()

    return numba.types.void(base, index), generate


@intrinsic
def add_pair(_context: Any, sums: Any, at: Any, values: Any) -> tuple:
    """Add two float32 ``values`` to two neighbouring ``sums`` at once."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        two = ir.VectorType(ir.FloatType(), 2)
        to, pair = builder.gep(args[0], [args[1]]), two(ir.Undefined)
        to = builder.bitcast(to, two.as_pointer())
        for k in range(2):
            value = builder.extract_value(args[2], k)
            pair = builder.insert_element(pair, value, ir.IntType(32)(k))
        total = builder.fadd(builder.load(to, align=4), pair)
        builder.store(total, to, align=4)
        return context.get_dummy_value()

    return numba.types.void(sums, at, values), generate


@intrinsic
def cross_planes(
    _context: Any, planes: Any, at: Any, state: Any, rays: Any, to: Any
) -> tuple:
    """Store four rays' distances to the four faces of their elements, all at once.

    From each of the four places ``at``, ``planes`` holds the outward normals' x, y and
    z, then the offsets. ``rays`` are the places in ``state`` of x, y, z, dx, dy and dz,
    four in a row each. The distances go into ``state`` from ``to``, ray by ray. Faces
    that a ray moves away from get `NEVER`.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        four, all_ = (ir.VectorType(ir.FloatType(), count) for count in (4, 16))
        fused = ("contract",)

        def load(base: Any, places: Any, which: int, ahead: int = 0) -> Any:
            first = builder.gep(base, [builder.extract_value(places, which)])
            first = builder.bitcast(first, four.as_pointer())
            return builder.load(builder.gep(first, [ir.IntType(32)(ahead)]), align=4)

        def shuffle(one: Any, other: Any, order: list[int]) -> Any:
            kind = ir.VectorType(ir.IntType(32), len(order))
            return builder.shuffle_vector(one, other, kind(order))

        def join(one: Any, other: Any) -> Any:
            return shuffle(one, other, list(range(2 * one.type.count)))

        def spread(k: int) -> Any:
            values = load(args[2], args[3], k)
            return shuffle(values, values, [i // 4 for i in range(16)])

        rows = []
        for k in range(4):
            a, b, c, d = (load(args[0], args[1], ray, k) for ray in range(4))
            rows.append(join(join(a, b), join(c, d)))
        gap, speed = rows[3], builder.fmul(rows[0], spread(3), flags=fused)
        for k in range(3):
            along = builder.fmul(rows[k], spread(k), flags=fused)
            gap = builder.fsub(gap, along, flags=fused)
        for k in (1, 2):
            along = builder.fmul(rows[k], spread(3 + k), flags=fused)
            speed = builder.fadd(speed, along, flags=fused)
        ahead = builder.fcmp_ordered(">", speed, all_([0.0] * 16))
        distance = builder.select(ahead, builder.fdiv(gap, speed), all_([NEVER] * 16))
        out = builder.bitcast(builder.gep(args[2], [args[4]]), all_.as_pointer())
        builder.store(distance, out, align=4)
        return context.get_dummy_value()

    return numba.types.void(planes, at, state, rays, to), generate


@inlined
def _rotate(value: Any, bits: int) -> Any:
    return u32(u32(value << u32(bits)) | u32(value >> u32(32 - bits)))


@inlined
def next_random(a: Any, b: Any, c: Any, d: Any) -> tuple:
    """Step xoshiro128++ (Blackman and Vigna): 32 random bits, then the new state."""
    bits = u32(_rotate(u32(a + d), 7) + a)
    ca, db = u32(c ^ a), u32(d ^ b)
    return bits, u32(a ^ db), u32(b ^ ca), u32(ca ^ u32(b << u32(9))), _rotate(db, 11)


@inlined
def uniform(bits: Any) -> Any:
    """Turn random bits into a number strictly between 0 and 1."""
    return (f32(np.int32(bits >> u32(9))) + f32(0.5)) * f32(2.0**-23)


@inlined
def centred(half: Any) -> Any:
    """Turn 16 random bits into a number strictly between -1 and 1."""
    return (f32(np.int32(half)) - f32(32767.5)) * f32(2.0**-15)


@inlined
def log(x: Any) -> Any:
    """Give the logarithm of a positive number to 1e-6, by the series of atanh."""
    bits = f32(x).view(np.int32)
    # The mantissa is brought between the square roots of 1/2 and 2.
    exponent = np.int32(np.int32(bits - np.int32(0x3F3504F3)) >> np.int32(23))
    mantissa = np.int32(bits - np.int32(exponent << np.int32(23))).view(np.float32)
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    q = s * s
    series = f32(2) + q * (f32(2 / 3) + q * (f32(2 / 5) + q * f32(2 / 7)))
    return f32(exponent) * f32(np.log(2.0)) + s * series


@inlined
def circle(turn: Any) -> tuple:
    """Give the cosine and sine of ``turn`` times pi, for a ``turn`` within -1 and 1."""
    x = turn * f32(np.pi / 2)
    q = x * x
    s = f32(1 / 120) - q * (f32(1 / 5040) - q * f32(1 / 362880))
    s = x * (f32(1) - q * (f32(1 / 6) - q * s))
    c = f32(1 / 720) - q * (f32(1 / 40320) - q * f32(1 / 3628800))
    c = f32(1) - q * (f32(1 / 2) - q * (f32(1 / 24) - q * c))
    return c * c - s * s, f32(2) * s * c


@inlined
def mean_decay(x: Any) -> Any:
    """Give (1 - exp(-x)) / x to 3e-6, for an ``x`` within -0.5 and 0.5."""
    tail = f32(1 / 24) - x * (f32(1 / 120) - x * f32(1 / 720))
    return f32(1) - x * (f32(1 / 2) - x * (f32(1 / 6) - x * tail))
