"""What the code that is being traced will run on, and how often. Either changes its form, but no result."""

import enum

import jax


class Target(enum.Enum):
    CPU = enum.auto()  # in a kernel of our own, which is compiled with our options
    CALLERS_CPU = enum.auto()  # inside the caller's `jit`, which those options do not reach
    GPU = enum.auto()


# `with target(...)` sets it for one thread, and `jit` traces again when it changes.
target = jax.make_user_context(Target.CPU)
# Whether so few rows will be priced that the time to compile matters more than the time to run. Loops are then rolled.
compact = jax.make_user_context(False)
