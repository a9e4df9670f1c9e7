"""List a run's clustered candidates, best first."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of ``lrexplore events``."""
    parser.add_argument("run", metavar="RUN.h5")
    parser.add_argument("--csv", action="store_true", help="print every column, as CSV")


def run(args: argparse.Namespace) -> None:
    """Print the candidates."""
    from lrexplore.results.run import open_run
    from lrexplore.results.text import csv_text, events_text

    events = open_run(args.run).events()
    print(csv_text(events) if args.csv else events_text(events) + "\n", end="")
