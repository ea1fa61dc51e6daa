"""What `method=None` means."""

from jaxreset._methods.integral.method import Integral
from jaxreset._methods.interface import Method


def choose(method):
    return method or Integral()
