"""JAX's primitives in NumPy. Each function takes a primitive's operands, and by name the parameters that it needs."""

import functools
import operator
import string
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from jax import lax
from numpy.typing import NDArray

Array = NDArray[Any]
Operation = TypeVar("Operation", bound=Callable[..., Any])

_SAME_NAME = "abs", "add", "ceil", "exp", "expm1", "floor", "log", "log1p", "sign", "sin", "sinh", "sqrt"
OPERATIONS: dict[str, Callable[..., Any]] = {name: getattr(np, name) for name in _SAME_NAME} | {
    "add_any": np.add,
    "square": np.square,
    "atan2": np.arctan2,
    "sub": np.subtract,
    "mul": np.multiply,
    "rem": np.fmod,
    "neg": np.negative,
    "pow": np.power,
    "max": np.maximum,
    "min": np.minimum,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "not": np.invert,
    "shift_left": np.left_shift,
    "shift_right_arithmetic": np.right_shift,
    "is_finite": np.isfinite,
    "real": lambda z: z.real,
    "imag": lambda z: z.imag,
    "eq": np.equal,
    "ne": np.not_equal,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
}


def _operation(function: Operation) -> Operation:
    """List a function under the name of its primitive, which is its own."""
    OPERATIONS[function.__name__.removeprefix("_")] = function
    return function


@_operation
def _select_n(which: Array, first: Array, second: Array) -> Array:
    return np.where(which, second, first)


@_operation
def _empty2(*, dtype: Any, memory_space: Any) -> Array:
    """It stands for a value that only another branch of a condition makes."""
    return np.zeros((), dtype)


@_operation
def _le_to(x: Array, y: Array) -> Array:
    """In the order of a sort, which puts NaN last."""
    return (x <= y) | (y != y)


@_operation
def _lt_to(x: Array, y: Array) -> Array:
    return ~_le_to(y, x)


@_operation
def _clamp(low: Array, x: Array, high: Array) -> Array:
    return np.minimum(np.maximum(x, low), high)


@_operation
def _div(x: Array, y: Array) -> Array:
    """Whole numbers round toward zero."""
    return x / y if x.dtype.kind in "fc" else (x - np.fmod(x, y)) // y


@_operation
def _shift_right_logical(x: Array, places: Array) -> Array:
    unsigned = f"u{x.dtype.itemsize}"
    return np.asarray(x.astype(unsigned) >> places.astype(unsigned)).astype(x.dtype)


@_operation
def _round(x: Array, *, rounding_method: Any) -> Array:
    is_to_even = rounding_method == lax.RoundingMethod.TO_NEAREST_EVEN
    return np.rint(x) if is_to_even else np.where(abs(x) % 1 == 0.5, np.trunc(x) + np.sign(x), np.rint(x))


@_operation
def _complex(real: Array, imaginary: Array) -> Array:
    out = np.empty(np.broadcast_shapes(real.shape, imaginary.shape), np.result_type(real, np.complex64))
    out.real, out.imag = real, imaginary
    return out


@_operation
def _conj(z: Array, *, input_dtype: Any) -> Array:
    return np.conj(z)


@_operation
def _fft(x: Array, *, fft_type: Any, fft_lengths: tuple[int, ...]) -> Array:
    transform = getattr(np.fft, f"{fft_type.name.lower()}n")
    return np.asarray(transform(x, fft_lengths, range(-len(fft_lengths), 0)))


@_operation
def _integer_pow(x: Array, *, y: int) -> Array:
    return x**y


@_operation
def _convert_element_type(x: Array, *, new_dtype: Any) -> Array:
    """XLA saturates a float that no whole number can hold, and makes NaN zero."""
    if x.dtype.kind == "f" and new_dtype.kind == "i":
        most = np.nextafter(x.dtype.type(np.iinfo(new_dtype).max + 1), 0)
        x = np.where(x == x, _clamp(-most, x, most), 0)
    return (x if new_dtype.kind == "c" else x.real).astype(new_dtype, copy=False)


@_operation
def _bitcast_convert_type(x: Array, *, new_dtype: Any) -> Array:
    return x.view(new_dtype)


@_operation
def _broadcast_in_dim(x: Array, *, shape: tuple[int, ...], broadcast_dimensions: tuple[int, ...]) -> Array:
    sizes, out = dict(zip(broadcast_dimensions, x.shape, strict=True)), np.empty(shape, x.dtype)
    out[...] = x.reshape([sizes.get(axis, 1) for axis in range(len(shape))])
    return out


@_operation
def _iota(*, dtype: Any, shape: tuple[int, ...], dimension: int) -> Array:
    return _broadcast_in_dim(np.arange(shape[dimension], dtype=dtype), shape=shape, broadcast_dimensions=(dimension,))


@_operation
def _reshape(x: Array, *, new_sizes: tuple[int, ...], dimensions: Any) -> Array:
    return (x if dimensions is None else x.transpose(dimensions)).reshape(new_sizes)


@_operation
def _squeeze(x: Array, *, dimensions: tuple[int, ...]) -> Array:
    return x.squeeze(dimensions)


@_operation
def _rev(x: Array, *, dimensions: tuple[int, ...]) -> Array:
    return np.flip(x, dimensions)


@_operation
def _transpose(x: Array, *, permutation: tuple[int, ...]) -> Array:
    return x.transpose(permutation)


@_operation
def _concatenate(*parts: Array, dimension: int) -> Array:
    return np.concatenate(parts, dimension)


@_operation
def _stack(*parts: Array, axis: int) -> Array:
    return np.stack(parts, axis)


@_operation
def _tile(x: Array, *, reps: tuple[int, ...]) -> Array:
    return np.tile(x, reps)


@_operation
def _unstack(x: Array, *, axis: int) -> list[Array]:
    return list(np.moveaxis(x, axis, 0))


@_operation
def _split(x: Array, *, sizes: Any, axis: int) -> list[Array]:
    return np.split(x, np.cumsum(sizes[:-1], dtype=int), axis)


@_operation
def _pad(x: Array, filler: Array, *, padding_config: Any) -> Array:
    """Each axis has padding before, after and between its elements. The first two may be negative."""
    lengths = [max(size + (size - 1) * gap, 0) for size, (*_, gap) in zip(x.shape, padding_config, strict=True)]
    axes = [
        (max(low, 0), n, max(high, 0), gap + 1) for n, (low, high, gap) in zip(lengths, padding_config, strict=True)
    ]
    out = np.full([before + n + after for before, n, after, _ in axes], filler)
    out[tuple(slice(before, before + n, stride) for before, n, _, stride in axes)] = x
    return out[tuple(slice(max(-low, 0), min(high, 0) or None) for low, high, _ in padding_config)]


def _window(shape: tuple[int, ...], starts: tuple[Array, ...], sizes: tuple[int, ...]) -> tuple[slice, ...]:
    """One that would stick out is moved back in."""
    inside = (min(max(int(start), 0), whole - size) for start, whole, size in zip(starts, shape, sizes, strict=True))
    return tuple(slice(start, start + size) for start, size in zip(inside, sizes, strict=True))


@_operation
def _dynamic_slice(x: Array, *starts: Array, slice_sizes: tuple[int, ...]) -> Array:
    return x[_window(x.shape, starts, slice_sizes)]


@_operation
def _dynamic_update_slice(x: Array, part: Array, *starts: Array) -> Array:
    out = x.copy()
    out[_window(x.shape, starts, part.shape)] = part
    return out


def _places(shape: tuple[int, ...], indices: Array, sizes: Any, numbers: Any) -> tuple[tuple[Array, ...], Array]:
    """The index of each element that a gather takes, and whether its window was within the array's `shape`.

    A scatter's dimension `numbers` say the same things in the same order. `sizes` are those of the window's own axes.
    """
    window_axes, collapsed, indexed, batched, batched_indices = numbers
    rank = indices.ndim - 1 + len(window_axes)
    batch_axes = [axis for axis in range(rank) if axis not in window_axes]

    def counting(count: int, axis: int) -> Array:
        return np.arange(count).reshape([-1 if other == axis else 1 for other in range(rank)])

    own = [axis for axis in range(len(shape)) if axis not in (*collapsed, *batched)]
    places = {axis: counting(size, place) for axis, size, place in zip(own, sizes, window_axes, strict=True)}
    places |= {axis: counting(shape[axis], batch_axes[n]) for axis, n in zip(batched, batched_indices, strict=True)}
    is_inside = np.ones((1,) * rank, bool)
    for column, axis in enumerate(indexed):
        offset, start = places.get(axis, np.zeros((), int)), np.expand_dims(indices[..., column], window_axes)
        moved_in = _clamp(np.zeros((), int), start, np.array(shape[axis] - offset.size))
        places[axis], is_inside = moved_in + offset, is_inside & (moved_in == start)
    return tuple(places.get(axis, counting(1, 0)) for axis in range(len(shape))), is_inside


@_operation
def _gather(x: Array, indices: Array, *, dimension_numbers: Any, slice_sizes: Any, mode: Any, fill_value: Any) -> Array:
    dropped = (*dimension_numbers.collapsed_slice_dims, *dimension_numbers.operand_batching_dims)
    sizes = [size for axis, size in enumerate(slice_sizes) if axis not in dropped]
    places, is_inside = _places(x.shape, indices, sizes, dimension_numbers)
    return np.where(is_inside, x[places], fill_value) if mode == lax.GatherScatterMode.FILL_OR_DROP else x[places]


def _scatter(ufunc: Any, x: Array, indices: Array, updates: Array, *, dimension_numbers: Any, mode: Any) -> Array:
    sizes = [updates.shape[axis] for axis in dimension_numbers.update_window_dims]
    places, is_inside = _places(x.shape, indices, sizes, dimension_numbers)
    out, is_made = x.copy(), np.broadcast_to(is_inside | (mode == lax.GatherScatterMode.CLIP), updates.shape)
    write: Any = operator.setitem if ufunc is None else ufunc.at
    write(out, tuple(np.broadcast_to(place, updates.shape)[is_made] for place in places), updates[is_made])
    return out


def _reduce(ufunc: Any, x: Array, *, axes: tuple[int, ...]) -> Array:
    return ufunc.reduce(x, axes, x.dtype)


def _extreme(find: Any, x: Array, *, axes: tuple[int], index_dtype: Any) -> Array:
    return find(x, axes[0]).astype(index_dtype)


@_operation
def _cumsum(x: Array, *, axis: int, reverse: bool) -> Array:
    flipped = (axis,) * reverse
    return np.flip(np.flip(x, flipped).cumsum(axis, x.dtype), flipped)


@_operation
def _sort(*arrays: Array, dimension: int, num_keys: int) -> list[Array]:
    order = np.lexsort(arrays[num_keys - 1 :: -1], dimension)
    return [np.take_along_axis(x, order, dimension) for x in arrays]


@_operation
def _dot_general(x: Array, y: Array, *, dimension_numbers: Any, preferred_element_type: Any) -> Array:
    (x_summed, y_summed), (x_batch, y_batch) = dimension_numbers
    left, right = list(string.ascii_lowercase[: x.ndim]), list(string.ascii_uppercase[: y.ndim])
    for own, other in zip((*x_summed, *x_batch), (*y_summed, *y_batch), strict=True):
        right[other] = left[own]
    kept = [left[axis] for axis in x_batch] + [name for name in left + right if (name in left) != (name in right)]
    x, y = (np.asarray(factor, preferred_element_type) for factor in (x, y))
    return np.einsum(f"{''.join(left)},{''.join(right)}->{''.join(kept)}", x, y, optimize=not x_batch)


OPERATIONS |= {name: functools.partial(_extreme, getattr(np, name)) for name in ("argmax", "argmin")}
OPERATIONS |= {f"reduce_{name}": functools.partial(_reduce, OPERATIONS[name]) for name in ("max", "min", "and", "or")}
OPERATIONS |= {
    f"scatter-{name}": functools.partial(_scatter, OPERATIONS[name]) for name in ("add", "mul", "max", "min")
}
OPERATIONS |= {"reduce_sum": functools.partial(_reduce, np.add), "scatter": functools.partial(_scatter, None)}
