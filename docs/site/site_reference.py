"""The API reference: a page for the package and for each public namespace, from ``__all__``."""

import inspect
import re
import shutil
from pathlib import Path

import lrexplore

_LITERAL = re.compile(r"(``.*?``|`.*?`)")


def page(name, module, homes):
    """Return the text of one namespace's page. ``homes`` has each object's first name, by id."""
    lines = [name, "=" * len(name), "", f".. automodule:: {name}", ""]
    for member in sorted(module.__all__, key=str.lower):
        value = getattr(module, member)
        home = homes.setdefault(id(value), f"{name}.{member}")
        if callable(value) and home != f"{name}.{member}":
            lines += [f"``{member}`` is `{home}`.", ""]
        elif inspect.isclass(value):
            lines += [f".. autoclass:: {name}.{member}", "   :members:", ""]
            if not issubclass(value, BaseException | tuple):
                lines.insert(-1, "   :inherited-members:")
        elif callable(value):
            lines += [f".. autofunction:: {name}.{member}", ""]
    return "\n".join(lines)


def write_pages(app):
    folder = Path(app.srcdir, "docs", "api")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    members = {f"lrexplore.{name}": getattr(lrexplore, name) for name in lrexplore.__all__}
    namespaces = {name: value for name, value in members.items() if inspect.ismodule(value)}
    homes = {}
    for name, module in {"lrexplore": lrexplore, **namespaces}.items():
        (folder / f"{name}.rst").write_text(page(name, module, homes), encoding="utf-8")


def escape_formulae(app, what, name, value, options, lines):
    """Keep |z|² and g* as they are written: docstrings are for `help`, and are not marked up."""
    in_example = False
    for number, line in enumerate(lines):
        in_example = line.lstrip().startswith(">>>") or (in_example and bool(line.strip()))
        if not in_example:
            parts = _LITERAL.split(line)
            parts[::2] = [re.sub(r"\||(?<=\S)\*|\*(?=\S)", r"\\\g<0>", one) for one in parts[::2]]
            lines[number] = "".join(parts)


def setup(app):
    app.connect("builder-inited", write_pages)
    # Before napoleon, whose own markup must stand.
    app.connect("autodoc-process-docstring", escape_formulae, priority=400)
