"""What the code that is being traced will run on. That changes how some loops are arranged, but no result."""

import enum

import jax


class Target(enum.Enum):
    CPU = enum.auto()  # in a kernel of our own, which is compiled with our options
    CALLERS_CPU = enum.auto()  # inside the caller's `jit`, which those options do not reach
    GPU = enum.auto()
    NUMPY = enum.auto()  # the interpreter

    @property
    def fuses_loops(self) -> bool:
        """Whether a loop costs little to start, and more of them may save arithmetic."""
        return self in (Target.CPU, Target.CALLERS_CPU)


# `with target(...)` sets it for one thread, and `jit` traces again when it changes.
target = jax.make_user_context(Target.CPU)
# Whether so few rows will be priced that a short program matters more than a fast one. Sums and loops are then rolled.
compact = jax.make_user_context(False)
# Whether the code will be differentiated in reverse. A loop that allows this allows no forward derivative.
in_reverse = jax.make_user_context(False)
