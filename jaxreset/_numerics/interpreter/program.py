"""From a traced function to a list of NumPy calls, which can be stored and run with no more tracing."""

import collections
import functools
import inspect
import itertools
import math
import operator
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxreset._numerics.interpreter.operations import OPERATIONS, Array

_CALLS = {"jit": "jaxpr"} | dict.fromkeys(
    ("closed_call", "custom_jvp_call", "custom_vjp_call", "eval_jaxpr"), "call_jaxpr"
)
_IDENTITIES = ("stop_gradient", "optimization_barrier", "copy")
_RECASTING = ("convert_element_type", "broadcast_in_dim", "slice")  # which do nothing if they leave the type as it was
# Parameters that change no value, or that repeat what the operation's name says.
_HINTS = {"weak_type", "sharding", "out_sharding", "precision", "is_stable", "indices_are_sorted", "unique_indices"}
_HINTS |= {"update_jaxpr", "update_consts"}
_ELEMENTS = 1000  # that NumPy gets through in the time that it takes to start an operation
_RUNS_TO_COMPILE = 1500  # XLA compiles an operation in the time that NumPy starts this many


class BetterCompiled(Exception):
    """The program has an operation that is not known here, or has run for about as long as it would compile."""


@dataclass
class _Budget:
    """The operations that a program may still carry out, over all its runs."""

    left: float = 0


class _Step(NamedTuple):
    function: Callable[..., Any]
    operands: Sequence[int]
    results: Any  # a number, or a list of them if the function returns several
    spent: Sequence[int]  # the operands that no later step needs


class _Steps:
    """In the order in which they run."""

    def __init__(self, budget: _Budget) -> None:
        self.budget, self.steps, self.work = budget, collections.deque[_Step](), 0.0

    def prepend(self, equation: Any, operands: list[int], results: list[int], spent: list[int]) -> None:
        results_of = results if equation.primitive.multiple_results else results[0]
        self.steps.appendleft(_Step(_function(equation, self.budget), operands, results_of, spent))
        self.work += 1 + math.prod(equation.outvars[0].aval.shape) / _ELEMENTS
        self.budget.left += _RUNS_TO_COMPILE

    def run(self, values: list[Any]) -> list[Any]:
        self.budget.left -= self.work
        if self.budget.left < 0:
            raise BetterCompiled
        for function, operands, results, spent in self.steps:
            found = function(*[values[number] for number in operands])
            for number in spent:
                values[number] = None
            if type(results) is int:
                values[results] = found
            else:
                for number, value in zip(results, found, strict=True):
                    values[number] = value
        return values


class _Block:
    """Steps with no loop or branch among them, except as single steps. Each value is known by its number.

    In a loop, the first inputs are `fixed`, and what follows from those alone is found only once.
    """

    def __init__(self, closed: Any, budget: _Budget, fixed: int = 0) -> None:
        self.fixed, self.arity = fixed, len(closed.jaxpr.invars)
        self.values: list[Any] = [None] * self.arity  # only the constants are filled in
        equations: list[tuple[Any, list[int], list[int]]] = []
        self.outputs = self._inlined(closed, range(self.arity), equations)
        steady = {number for number, value in enumerate(self.values) if number < fixed or value is not None}
        for _, operands, results in equations:
            steady.update(results if steady.issuperset(operands) else ())

        # Going backward, drop what is never used, and see where each value is used last.
        needed, self.once, self.each_turn = set(self.outputs), _Steps(budget), _Steps(budget)
        for equation, operands, results in reversed(equations):
            if needed.intersection(results):
                steps = self.once if results[0] in steady else self.each_turn
                steps.prepend(equation, operands, results, [*set(operands) - needed - steady])
                needed.update(operands)

    def _number(self, constant: Any = None) -> int:
        self.values.append(constant)
        return len(self.values) - 1

    def _inlined(self, closed: Any, inputs: Sequence[int], equations: list[Any]) -> list[int]:
        """The numbers of a call's results. Its equations, and those of the calls in it, join the list."""
        jaxpr = closed.jaxpr
        constants = [self._number(np.asarray(x)) for x in closed.consts]
        known = dict(zip((*jaxpr.constvars, *jaxpr.invars), (*constants, *inputs), strict=True))

        def read(atom: Any) -> int:
            return self._number(np.array(atom.val, atom.aval.dtype)) if hasattr(atom, "val") else known[atom]

        for equation in jaxpr.eqns:
            name, operands = equation.primitive.name, [read(atom) for atom in equation.invars]
            if name in _CALLS:
                results = self._inlined(equation.params[_CALLS[name]], operands, equations)
            elif _is_identity(equation):
                results = operands
            else:
                results = [self._number() for _ in equation.outvars]
                equations.append((equation, operands, results))
            known.update(zip(equation.outvars, results, strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def given(self, fixed: Sequence[Array]) -> Callable[..., list[Array]]:
        """As a function of its other inputs."""
        start: list[Any] = []

        def turn(*others: Array) -> list[Array]:
            if not start:
                start.extend(self.once.run([*fixed, *self.values[self.fixed :]]))
            values = self.each_turn.run([*fixed, *others, *start[self.arity :]])
            return [values[number] for number in self.outputs]

        return turn

    def __call__(self, *inputs: Array) -> list[Array]:
        return self.given(())(*inputs)


def _is_identity(equation: Any) -> bool:
    name, old, new = equation.primitive.name, equation.invars, equation.outvars
    if name in _RECASTING and len(old) == 1:
        return bool((old[0].aval.shape, old[0].aval.dtype) == (new[0].aval.shape, new[0].aval.dtype))
    return name in _IDENTITIES


def _while(test: _Block, body: _Block, *operands: Array) -> Sequence[Array]:
    """The first operands are constants of the test, and the next ones of the body."""
    goes_on, advance = test.given(operands[: test.fixed]), body.given(operands[test.fixed :][: body.fixed])
    state: Sequence[Array] = operands[test.fixed + body.fixed :]
    while goes_on(*state)[0]:
        state = advance(*state)
    return state


def _branch(branches: list[_Block], index: Array, *operands: Array) -> list[Array]:
    return branches[index](*operands)


def _scan(body: _Block, turns: range, carried: int, *operands: Array) -> list[Array]:
    """The first operands are constants, and the next ones the state. The rest give one element to each turn."""
    advance, others = body.given(operands[: body.fixed]), operands[body.fixed :]
    state, found = list(others[:carried]), []
    for turn in turns:
        out = advance(*state, *(x[turn] for x in others[carried:]))
        state = out[:carried]
        found.append(out[carried:])
    return state + [np.stack(parts[:: turns.step]) for parts in zip(*found, strict=True)]


@functools.cache
def _parameters(function: Callable[..., Any]) -> set[str]:
    if isinstance(function, np.ufunc):
        return set()
    return {name for name, x in inspect.signature(function).parameters.items() if x.kind == x.KEYWORD_ONLY}


def _known(given: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    """An operation's parameters. If they are not just these, a later JAX has changed what it means."""
    if {*names} - given.keys() or any(given[key] is not None for key in given.keys() - {*names} - _HINTS):
        raise BetterCompiled
    return {key: given[key] for key in names}


def _function(equation: Any, budget: _Budget) -> Callable[..., Any]:
    name, given = equation.primitive.name, equation.params

    def same_rank(outer: Sequence[Any], inner: Sequence[Any]) -> int:
        return sum(x.aval.ndim == y.aval.ndim for x, y in zip(outer, inner, strict=True))

    if name == "while" and not given["cond_jaxpr"].out_avals[0].shape:
        test, body = (_Block(given[f"{part}_jaxpr"], budget, given[f"{part}_nconsts"]) for part in ("cond", "body"))
        return functools.partial(_while, test, body)
    if name == "cond":
        return functools.partial(_branch, [_Block(branch, budget) for branch in given["branches"]])
    if name == "scan" and given["length"]:
        body, turns = given["jaxpr"], range(given["length"])[:: -1 if given["reverse"] else 1]
        # Only what is scanned over has an axis more outside the body. JAX's own counts differ between its versions.
        carried = same_rank(equation.outvars, body.jaxpr.outvars)
        fixed = same_rank(equation.invars, body.jaxpr.invars) - carried
        return functools.partial(_scan, _Block(body, budget, fixed), turns, carried)
    if name == "slice":  # it is common, so its index is made only once
        starts, stops, strides = _known(given, ("start_indices", "limit_indices", "strides")).values()
        return operator.itemgetter(tuple(map(slice, starts, stops, strides or itertools.repeat(1))))
    if name not in OPERATIONS or (name == "select_n" and len(equation.invars) != 3):
        raise BetterCompiled
    function = OPERATIONS[name]
    parameters = _known(given, _parameters(function))
    if name == "broadcast_in_dim" and equation.invars[0].aval.size == equation.outvars[0].aval.size:
        return operator.methodcaller("reshape", parameters["shape"])
    return functools.partial(function, **parameters) if parameters else function


def _flushed(x: Array) -> Array:
    """XLA reads a subnormal number as zero."""
    return np.where(abs(x) < np.finfo(x.dtype).tiny, 0 * x, x) if x.dtype.kind == "f" else x


class Program:
    """A function, traced for arguments of these shapes. It can be pickled.

    Making one or calling one raises `BetterCompiled` when that is so.
    """

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        traced = jax.jit(function).trace(*arguments)
        self._results = jax.tree.map(lambda x: 0, traced.out_info)
        # Later versions of JAX keep some functions, such as `searchsorted`, as single primitives until they are asked.
        self._block = _Block(getattr(traced, "lojax", traced).jaxpr, _Budget())

    def __call__(self, *arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            found = self._block(*map(_flushed, jax.tree.leaves(arguments)))
        return jax.tree.unflatten(jax.tree.structure(self._results), found)
