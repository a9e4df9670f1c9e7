"""The site's contents, its front page, and the check that it needs no network."""

import re
import shutil
from pathlib import Path

from sphinx.util import logging

_REMOTE = re.compile(r"""<(?:script|link|img|iframe)\b[^>]*\b(?:src|href)=["']?(?:https?:)?//""")


def add_contents(app, docname, source):
    """List the manual's pages in the order of the README's table, and any others after them."""
    if docname != app.config.root_doc:
        return
    rows = "".join(re.findall(r"^\|.*", source[0], re.M))
    listed = re.findall(r"\]\((docs/[\w-]+)\.md\)", rows)
    manual = dict.fromkeys([*listed, *sorted(app.env.found_docs)])
    parts = {
        "Manual": [name for name in manual if re.fullmatch(r"docs/[\w-]+", name)],
        "Notebooks": [name for name in manual if name.startswith("notebooks/")],
        "Reference": [name for name in manual if name.startswith("docs/api/")],
        "Project": ["CONTRIBUTING"],
    }
    for caption, names in parts.items():
        entries = "\n".join(names)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"


def finish(app, error):
    """Make the README the front page, and warn of any page that would load from elsewhere."""
    if error:
        return
    site = Path(app.outdir)
    shutil.copy(site / f"{app.config.root_doc}.html", site / "index.html")
    for page in site.rglob("*.html"):
        if _REMOTE.search(page.read_text(encoding="utf-8")):
            logging.getLogger(__name__).warning("%s needs a network", page.relative_to(site))


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("build-finished", finish)
