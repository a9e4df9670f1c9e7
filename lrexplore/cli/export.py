"""Write a run's candidates as CSV or LIGO_LW coinc files, or its bank for PyCBC."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of ``lrexplore export``."""
    add = parser.add_argument
    add("run", metavar="RUN.h5")
    add(
        "-o",
        "--output",
        required=True,
        metavar="PATH",
        help="NAME.csv for the table, NAME.xml[.gz] for one candidate, FOLDER/ for one file each",
    )
    add("--event", type=int, metavar="N", help="the candidate for NAME.xml (default 0, the best)")
    add("--far", type=float, metavar="HZ", help="only candidates up to this false-alarm rate")
    add("--bank", action="store_true", help="write the templates: NAME.h5, .xml[.gz] or .csv")


def run(args: argparse.Namespace) -> None:
    """Export, and print the name of each file."""
    from lrexplore.results.export import export
    from lrexplore.results.run import open_run

    result = open_run(args.run)
    print(*export(result, args.output, event=args.event, far=args.far, bank=args.bank), sep="\n")
