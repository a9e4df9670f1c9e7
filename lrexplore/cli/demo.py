"""Search simulated data of four detectors, and compare what was planted with what was found."""

import argparse

from lrexplore.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of ``lrexplore demo``."""
    add = parser.add_argument
    add(
        "-o",
        "--output",
        default="lrexplore-demo.h5",
        metavar="RUN.h5",
        help="run file to write; the report goes beside it (default %(default)s)",
    )
    add("--injections", action="store_true", help="add the injections that `compare` needs")
    options.add_workers(parser)


def run(args: argparse.Namespace) -> None:
    """Search, print planted against found, and write the report."""
    from lrexplore.io.files import check_output
    from lrexplore.plots.report import write_report
    from lrexplore.results.text import events_text, planted_text
    from lrexplore.studies.demo import demo_run, demo_search

    output = check_output(args.output)
    page = check_output(output.with_name(f"{output.stem}.html"))
    result = (demo_run if args.injections else demo_search)(**options.workers(args))
    result.save(output)
    write_report(result, page)
    print("Planted against found:", planted_text(result.planted()), sep="\n")
    print("\nBest candidates:", events_text(result.events(), 10), sep="\n")
    print(f"\nRun file: {output}\nReport:   {page}")
