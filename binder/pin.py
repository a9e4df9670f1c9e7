"""Print requirements.txt: what lrexplore needs, at the versions in this environment."""

import tomllib
from importlib.metadata import distribution
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

FROM_BINDER = {"jupyterlab"}
"""Binder's image has these, with all that they need. Its `notebook` package accepts only one minor
version of JupyterLab, so a pin of ours would break it."""


def main() -> None:
    """Follow the project's dependencies through the installed packages."""
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    declared = map(Requirement, project["project"]["dependencies"])
    pending = [one for one in declared if one.name not in FROM_BINDER]
    seen: set[tuple[str, str]] = set()
    while pending:
        wanted = pending.pop()
        name = canonicalize_name(wanted.name)
        for extra in {"", *wanted.extras} - {extra for one, extra in seen if one == name}:
            seen.add((name, extra))
            needs = map(Requirement, distribution(name).requires or ())
            pending += [n for n in needs if not n.marker or n.marker.evaluate({"extra": extra})]
    print("# Made by: python binder/pin.py > binder/requirements.txt")
    for package in sorted({one for one, _ in seen}):
        print(f"{package}=={distribution(package).version}")


if __name__ == "__main__":
    main()
