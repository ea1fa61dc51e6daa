"""Naming each loop and branch for the function that wrote it, and counting how often it is tested."""

import collections
import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest import mock

import jax
from jax import lax

from jaxreset._methods.guarantee import pools
from jaxreset._numerics import loops
from jaxreset._numerics.target import Target, target
from jaxreset._runtime import traced

_BODY = {"while_loop": 1, "fori_loop": 2}  # which argument it is
_HELPERS = ("if_any",)  # these branch on behalf of their caller


def _site() -> str:
    frame = sys._getframe(2)
    while frame.f_code.co_name in _HELPERS:
        frame = frame.f_back
    return f"{Path(frame.f_code.co_filename).stem}.{frame.f_code.co_name}"


@contextlib.contextmanager
def labelled(on_test: Callable[[str], None] | None = None) -> Iterator[None]:
    """While this is in force, traced code carries the names. When it runs, it calls `on_test` at each test."""

    def wrapped(name: str) -> Callable:
        original = getattr(lax, name)

        def construct(*arguments: object, **options: object) -> object:
            site, arguments = _site(), list(arguments)

            def tested() -> None:
                if on_test:
                    jax.debug.callback(lambda: on_test(site))

            if name in _BODY:
                body = arguments[_BODY[name]]
                arguments[_BODY[name]] = lambda *state: tested() or body(*state)
            tested()
            with jax.named_scope(f"site={site}"):
                return original(*arguments, **options)

        return construct

    jax.clear_caches()
    with mock.patch.multiple(lax, **{name: wrapped(name) for name in (*_BODY, "cond")}):
        yield


def counted(function: Callable, *arguments: object) -> collections.Counter[str]:
    """How often one call tests each site, found by running it on the CPU with the tiles and loops of a GPU."""
    tests: collections.Counter[str] = collections.Counter()
    with labelled(lambda site: tests.update([site])), target(Target.CPU), contextlib.ExitStack() as patches:
        for module in (traced, loops, pools):
            patches.enter_context(mock.patch.object(module, "target", mock.Mock(value=Target.GPU)))
        jax.block_until_ready(jax.jit(function)(*arguments))
        jax.effects_barrier()
    return tests
