"""Checks of one setting. Each returns the value in its standard form, or says what it must be."""

import math
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any

Check = Callable[[Any], Any]


def number(low: float = -math.inf, high: float = math.inf, whole: bool = False) -> Check:
    """Accept a finite number from ``low`` to ``high``."""

    def check(value: Any) -> float:
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if not (is_number and math.isfinite(value) and low <= value <= high) or (
            whole and value != int(value)
        ):
            kind = "a whole number" if whole else "a number"
            raise ValueError(f"{kind} from {low:g} to {high:g}")
        return int(value) if whole else float(value)

    return check


def zero_or(other: Check) -> Check:
    """Accept 0, or what ``other`` accepts."""

    def check(value: Any) -> Any:
        try:
            return 0.0 if value == 0 and not isinstance(value, bool) else other(value)
        except ValueError as error:
            raise ValueError(f"0, or {error}") from None

    return check


def choice(*choices: Any) -> Check:
    """Accept one of some values, in any case of letters."""

    def check(value: Any) -> Any:
        for choice in choices:
            if str(value).strip().lower() == str(choice).lower():
                return choice
        raise ValueError("one of " + ", ".join(str(choice).lower() for choice in choices))

    vars(check)["choices"] = choices
    return check


def list_of(item: Check, length: int | None = None) -> Check:
    """Accept a list of what ``item`` accepts."""

    def check(value: Any) -> tuple[Any, ...]:
        many = isinstance(value, Iterable) and not isinstance(value, str)
        values = list(value) if many else [value]
        if length is not None and len(values) != length:
            raise ValueError(f"a list of {length} values")
        try:
            return tuple(item(one) for one in values)
        except ValueError as error:
            raise ValueError(f"a list, each entry {error}") from None

    return check
