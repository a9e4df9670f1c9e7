"""Titles under which other programs keep physics that templates and injections do not have."""

import re

from lrexplore.io.text import column_key

_SPIN = re.compile(r"spin.*|chi(?!rp|sq).*|[sa][12][xyz]?|(cos)?tilt.*|phi12|phijl")
_MATTER_OR_ORBIT = re.compile(r"(lambda|kappa|dquad|compactness|ecc).*|e0|.*anomaly")


def is_spin(title: str) -> bool:
    """Return whether a column holds a spin, in any coordinates."""
    return bool(_SPIN.fullmatch(column_key(title)))


def is_matter_or_orbit(title: str) -> bool:
    """Return whether a column holds tides, a star's structure or an eccentric orbit."""
    return bool(_MATTER_OR_ORBIT.fullmatch(column_key(title)))
