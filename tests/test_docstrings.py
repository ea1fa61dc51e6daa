"""What `help()` and completion show: docstrings, their examples, signatures and names."""

import dataclasses
import doctest
import enum
import importlib
import inspect
import re
import sys
import typing
from pathlib import Path

import pytest
from matplotlib import pyplot

import jaxreset as jr

PACKAGE = Path(jr.__file__).parent
METHODS = {
    "Curve.from_discount_factors": jr.Curve.from_discount_factors,
    "Projection.write": jr.Projection.write,
    "Regimes.from_monthly": jr.Regimes.from_monthly,
    "RiskReport.write": jr.RiskReport.write,
    **{f"Tail.{name}": getattr(jr.Tail, name) for name in ("cte", "quantile", "standard_error")},
}
PUBLIC = (
    {name: getattr(jr, name) for name in jr.__all__}
    | {f"plot.{name}": getattr(jr.plot, name) for name in jr.plot.__all__}
    | METHODS
)
MODULES = {"jaxreset": jr, "plot": jr.plot}
CLASSES = [name for name, item in PUBLIC.items() if inspect.isclass(item)]
FUNCTIONS = [name for name in PUBLIC if name not in CLASSES]
# Users read these, and build all the other classes.
RESULTS = [
    *("Calibration", "CriticalMultiples", "Greeks", "GuaranteeGreeks", "GuaranteeValuation"),
    *("Implied", "Policy", "RiskReport", "Status", "Valuation", "CashFlows", "Projection", "Tail"),
]
CALLED = [name for name in PUBLIC if name not in (*RESULTS, "InputWarning", "PricingError")]
SECTIONS = {"Args", "Attributes", "Returns", "Raises", "Warns", "Examples"}
# The examples of these compile solvers that few other tests need.
SLOW = {"GuaranteeGreeks", "RiskReport", "RiskReport.write", "risk_report"}


def sections(name):
    """The text under each heading of a docstring."""
    _, *parts = re.split(r"^(\w+):\n", inspect.cleandoc((PUBLIC | MODULES)[name].__doc__), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(name, heading):
    return re.findall(r"^    \**(\w+): \S", sections(name).get(heading, ""), flags=re.MULTILINE)


def fields(cls):
    if issubclass(cls, enum.Enum):
        return list(cls.__members__)
    names = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else None
    return [name for name in names or inspect.get_annotations(cls) if not name.startswith("_")]


def annotations(item):
    if not inspect.isclass(item):
        signature = inspect.signature(item)
        given = [parameter.annotation for name, parameter in signature.parameters.items() if name != "self"]
        return [*given, signature.return_annotation]
    return [hint for base in item.__mro__ for hint in inspect.get_annotations(base).values()]


def is_vague(hint, names):
    """Whether a type is missing or admits anything, even through an alias among `names`."""
    if isinstance(hint, typing.ForwardRef):
        hint = hint.__forward_arg__
    if isinstance(hint, str):
        return any(word == "Any" or is_vague(names.get(word), names) for word in re.findall(r"\w+", hint))
    if typing.is_typeddict(hint):
        return any(is_vague(part, names) for part in hint.__annotations__.values())
    origin = typing.get_origin(hint)
    if origin is typing.Literal or getattr(origin, "__module__", "").startswith("numpy"):
        return False  # NumPy leaves shapes and dtypes open
    return hint in (typing.Any, inspect.Parameter.empty) or any(is_vague(part, names) for part in typing.get_args(hint))


def examples():
    """Those of private functions too."""
    for path in sorted(PACKAGE.rglob("*.py")):
        if ">>>" in path.read_text(encoding="utf-8"):
            module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
            for test in doctest.DocTestFinder().find(importlib.import_module(module)):
                is_slow = test.name.removeprefix(f"{module}.") in SLOW
                if test.examples:
                    yield pytest.param(test, id=test.name, marks=[pytest.mark.slow] * is_slow)


@pytest.mark.parametrize("name", [*MODULES, *PUBLIC])
def test_a_docstring_has_an_example_and_needs_no_other_page(name):
    assert sections(name).keys() <= SECTIONS
    assert ">>>" in sections(name)["Examples"]
    assert not re.search(r"docs/|\.md\b", (PUBLIC | MODULES)[name].__doc__)


@pytest.mark.parametrize("name", CALLED)
def test_every_argument_is_documented_in_order(name):
    parameters = inspect.signature(PUBLIC[name]).parameters
    assert entries(name, "Args") == [own for own in parameters if own != "self" and not own.startswith("_")]


@pytest.mark.parametrize("name", RESULTS)
def test_every_field_of_a_result_is_documented_in_order(name):
    assert entries(name, "Attributes") == fields(PUBLIC[name])


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_says_what_it_returns(name):
    assert ("Returns" in sections(name)) == (inspect.signature(PUBLIC[name]).return_annotation not in (None, "None"))


@pytest.mark.parametrize("name", PUBLIC)
def test_no_public_type_is_any(name):
    names = vars(sys.modules[PUBLIC[name].__module__])
    assert [hint for hint in annotations(PUBLIC[name]) if is_vague(hint, names)] == []


def test_an_alias_does_not_hide_any():
    assert is_vague("Numbers | None", {"Numbers": typing.Any})
    assert is_vague("Table", {"Table": dict[str, typing.Any]})


def test_the_keywords_for_reading_a_book_have_one_set_of_types():
    from jaxreset._book.arguments import ReadingKeywords

    declared = {name: hint.__forward_arg__ for name, hint in ReadingKeywords.__annotations__.items()}
    others = ("book", "method", "greeks", "replace_results", "return")
    assert declared == {name: hint for name, hint in jr.price_book.__annotations__.items() if name not in others}


def offered(item):
    return {name for name in dir(item) if not name.startswith("_")}


def test_modules_offer_only_public_names():
    assert offered(jr) == {*jr.__all__, "plot"}
    assert offered(jr.plot) == set(jr.plot.__all__)
    assert {name for name in vars(jr) if not name.startswith("_")} <= offered(jr)


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_offers_only_documented_names(name):
    cls = PUBLIC[name]
    inherited = set().union(*(dir(base) for base in cls.__mro__ if not base.__module__.startswith("jaxreset")))
    methods = {method.partition(".")[2] for method in METHODS if method.startswith(f"{name}.")}
    assert offered(cls) - inherited <= {*entries(name, "Args"), *entries(name, "Attributes"), *methods}


def test_an_instance_offers_only_its_fields():
    contract, market = jr.Contract("reset_put", strike=100, expiry=5), jr.Market(spot=100, rate=0.06, vol=0.2)
    methods = jr.Integral(), jr.FiniteDifference(), jr.Monthly(), jr.MonteCarlo(10), jr.Binomial(10), jr.Series()
    for item in (contract, market, jr.Guarantee(base=1, expiry=1), jr.value(contract, market), *methods):
        assert offered(item) == set(fields(type(item)))


@pytest.mark.parametrize("test", list(examples()))
def test_an_example_is_true(test, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if any(test.docstring == item.__doc__ for item in (PUBLIC | MODULES).values()):
        test.globs = {}  # a user starts with nothing imported
    outcome = doctest.DocTestRunner().run(test)
    pyplot.close("all")
    assert outcome.failed == 0
    assert list(tmp_path.iterdir()) == []
