"""The examples in the docstrings run, with ``np`` and ``lx`` defined."""

import doctest
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import lrexplore as lx

PACKAGE = Path(lx.__file__).parent
WITH_EXAMPLES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in path.read_text()
]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples(name, demo):
    """`demo` has the demonstration run built once, for the examples that use it."""
    result = doctest.testmod(import_module(name), extraglobs={"np": np, "lx": lx})
    assert result.attempted and not result.failed
