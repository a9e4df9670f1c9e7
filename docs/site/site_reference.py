"""The Python reference: a page for each task, and one for each public namespace.

The tasks and their names are the rows of the table under "Python" in usage.md.
"""

import inspect
import re
import shutil
from pathlib import Path

from sphinx.util import logging

import lrexplore

_LITERAL = re.compile(r"(``.*?``|`.*?`)")
_TASK_ROW = re.compile(r"^\| \*\*(.+?)\*\* \| (.+?) \|", re.M)
_SECTIONS = {
    "filters": {
        "Condition the strain": "estimate_psd whiten gate WhitenedStrain",
        "Find triggers and candidates": "find_triggers coincide Coincidences",
        "Look at one template or time": "matched_filter MatchedFilter snr_series autocorrelation "
        "xi2 fit_glitches",
        "Describe a bank": "describe_templates sort_bank",
    },
    "models": {
        "Signal terms": "TemplatePrior SignalVolume SignalDetectors SignalSnrTimePhase SignalXi2 "
        "Xi2Moments",
        "Noise terms": "NoiseRate NoiseDetectors NoiseTemplate NoiseTimePhase NoiseSnr NoiseXi2",
        "Further terms": "SinglePenalty Subthreshold GlitchTest GlitchPair Idq",
        "From ranks to false-alarm rates": "cluster FarCurve",
        "What a factor is given": "Factor Candidates Observation Epochs",
    },
    "plots": {
        "A run": "write_report significance counts spectra horizons moves",
        "One candidate": "terms candidate waveform sky sky_map",
        "Sensitivity": "vt_ratio sweep sensitive_volume efficiency found_missed study",
        "The models": "signal_model network_probability network_volume time_phase contamination "
        "sgnl_mismatch",
        "Save a figure, or make your own": "save_figure plot Chart Axis Mark Image",
    },
    "panels": {
        "The panels": "candidates injections workbench mismatch horizon_ratios time_phase sky "
        "contamination",
        "Share settings": "Session session_for",
        "Make your own": "Panel Part Call Canvas",
    },
}


def entry(path, value, homes):
    """Return the lines for one public name. ``homes`` has each object's first path, by id."""
    home = homes.setdefault(id(value), path)
    if home != path:
        return [f"``{path}`` is `{home}`.", ""]
    if not inspect.isclass(value):
        return [f".. autofunction:: {path}", ""]
    foreign = [base.__name__ for base in value.__mro__ if "lrexplore" not in base.__module__]
    inherited = f"   :inherited-members: {', '.join(foreign)}"  # all but those of these classes
    return [f".. autoclass:: {path}", "   :members:", inherited, ""]


def entries(module, names, homes):
    """Return the lines for some names of a module, in the order given."""
    values = {name: getattr(module, name) for name in names if name in module.__all__}
    return [
        line
        for name, value in values.items()
        if callable(value)
        for line in entry(f"{module.__name__}.{name}", value, homes)
    ]


def heading(title, underline):
    return [title, underline * len(title), ""]


def namespace_page(name, homes):
    """Return the lines of the page of a namespace, such as ``filters``."""
    module = getattr(lrexplore, name)
    sections = {title: names.split() for title, names in _SECTIONS.get(name, {}).items()}
    listed = {member for names in sections.values() for member in names}
    lines = [*heading(f"lx.{name}", "="), f".. automodule:: {module.__name__}", ""]
    lines += entries(module, [one for one in module.__all__ if one not in listed], homes)
    for title, names in sections.items():
        lines += heading(title, "-") + entries(module, names, homes)
    return lines


def write_pages(app):
    usage = Path(app.srcdir, "docs", "usage.md").read_text(encoding="utf-8")
    pages, homes, namespaces = {}, {}, []
    for task, cell in _TASK_ROW.findall(usage):
        names = [name for name in re.findall(r"`(\w+)`", cell) if name in lrexplore.__all__]
        namespaces += [name for name in names if inspect.ismodule(getattr(lrexplore, name))]
        if lines := entries(lrexplore, names, homes):
            pages[re.sub(r"\W+", "-", task.lower())] = heading(task, "=") + lines
    pages |= {f"lrexplore.{name}": namespace_page(name, homes) for name in namespaces}
    for name in lrexplore.__all__:
        value = getattr(lrexplore, name)
        if callable(value) and id(value) not in homes:
            logging.getLogger(__name__).warning("%s has no task in usage.md", name)
    index = [*heading("Python reference", "="), ".. py:module:: lrexplore", ""]
    index += ["Every public name, by task. The examples assume ``import lrexplore as lx``.", ""]
    index += [".. toctree::", "   :maxdepth: 1", "", *(f"   {name}" for name in pages), ""]

    folder = Path(app.srcdir, "docs", "api")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, lines in {"index": index, **pages}.items():
        (folder / f"{name}.rst").write_text("\n".join(lines), encoding="utf-8")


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
