"""Advice that names an option: a flag on the command line, and a keyword in Python.

The code that finds a fault does not know who is calling, so its message holds both spellings of each option. A `Voice`
keeps one of them as the message leaves: in an error, a notice or a row's result.

>>> message = f"pass {unit('vol', '%')}, or {option(replace_results=True)}"
>>> print(Voice.COMMAND.say(message))
pass --unit vol=%, or --replace-results
>>> print(Voice.PYTHON.say(message))
pass units={"vol": "%"}, or replace_results=True
"""

import contextlib
import enum
import json
import re
import shlex
from collections.abc import Iterator
from typing import Any

from jaxreset._types.status import PricingError

_OPEN, _OR, _CLOSE = "\ufdd0\ufdd1\ufdd2"  # Unicode keeps these for a program's own use
_BOTH = re.compile(f"{_OPEN}(.*?){_OR}(.*?){_CLOSE}", re.DOTALL)
FLAGS = {"columns": "column", "constants": "set", "units": "unit"}  # those that are not named as their keywords


class Voice(enum.Enum):
    COMMAND = r"\1"
    PYTHON = r"\2"

    def say(self, message: str) -> str:
        return _BOTH.sub(self.value, message) if _OPEN in message else message

    @contextlib.contextmanager
    def speaking(self) -> Iterator[None]:
        """Put any `PricingError` that is raised inside into this voice."""
        try:
            yield
        except PricingError as error:
            error.args = (self.say(str(error)),)
            raise


def option(**given: Any) -> str:
    """One option, given as a caller in Python would give it. A value of `...` names the option alone."""
    ((keyword, value),) = given.items()
    flag = f"--{FLAGS.get(keyword, keyword).replace('_', '-')}"
    if value is ... or value is True:
        on_the_command_line, literal = flag, "True" if value is True else "..."
    else:
        on_the_command_line = " ".join(f"{flag}{'=' if word[:1] == '-' else ' '}{word}" for word in _words(value))
        literal = json.dumps(value, ensure_ascii=False)
    return _either(on_the_command_line, f"{keyword}={literal}")


def _either(on_the_command_line: str, in_python: str) -> str:
    return f"{_OPEN}{on_the_command_line}{_OR}{in_python}{_CLOSE}"


def _words(value: Any) -> Iterator[str]:
    """What follows each use of a flag."""
    if isinstance(value, dict):
        value = [f"{key}={item}" for key, item in value.items()]
    return (shlex.quote(str(word)) for word in (value if isinstance(value, list) else [value]))


def column(field: str, header: str = "HEADER") -> str:
    return option(columns={field: header})


def constant(field: str, value: str = "VALUE") -> str:
    return option(constants={field: value})


def unit(field: str, name: str = "UNIT") -> str:
    return option(units={field: name})


def sheet(side_file: str | None, name: str = "NAME") -> str:
    return option(sheet={side_file: name} if side_file else name)


def file(keyword: str) -> str:
    """A side file, as a noun."""
    return _either(f"--{keyword} file", f"file given as {keyword}")


def from_the_pricer(message: str) -> str:
    """The pricer advises a programmer who calls it directly. A book's user has options and cells."""
    for pattern, words in {
        r"(?<=try )Integral\(accuracy='fast'\)": _either("--accuracy fast", 'method=jaxreset.Integral("fast")'),
        r"Fourier\(accuracy='fast'\)(?= or )": _either("--accuracy fast", 'method=jaxreset.Fourier("fast")'),
        r"\bFiniteDifference\b(?!\()": _either("--method finite-difference", "method=jaxreset.FiniteDifference()"),
        r"\bMonteCarlo\b(?!\()": _either("--method monte-carlo", "method=jaxreset.MonteCarlo(100_000)"),
        r"\bgive a bracket": f"pass {option(bracket=...)}",
        r"\bor None\b": "or a blank",
    }.items():
        message = re.sub(pattern, words, message)
    return message
