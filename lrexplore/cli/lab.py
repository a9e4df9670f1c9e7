"""Copy the tutorial notebooks to a folder, keeping edited ones, and start JupyterLab there."""

import argparse

from lrexplore.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of ``lrexplore lab``."""
    add = parser.add_argument
    add(
        "folder",
        nargs="?",
        default="lrexplore-notebooks",
        metavar="FOLDER",
        help="where the notebooks go (default %(default)s)",
    )
    add("--port", type=int, metavar="N", help="listen on this port (default: Jupyter's choice)")
    add("--no-browser", action="store_true", help="only print the address")
    add("--allow-root", action="store_true", help="let Jupyter run as root, as in a container")


def run(args: argparse.Namespace) -> None:
    """Copy the notebooks and open the first."""
    from lrexplore.cli.launcher import copy_notebooks, launch

    if args.port is not None and not 0 < args.port < 2**16:
        raise InputError(f"--port must be from 1 to 65535, not {args.port}")
    options = ["--no-browser"] * args.no_browser + ["--allow-root"] * args.allow_root
    options += [f"--port={args.port}"] if args.port else []
    launch(copy_notebooks(args.folder)[0], options)
