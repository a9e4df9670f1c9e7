"""Search simulated data of four detectors, measure the sensitivity, and compare two rankings."""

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
    add(
        "--injections",
        action="store_true",
        help="use the notebooks' cached run with 2,400 injections, not a new one with fewer",
    )
    options.add_workers(parser)


def run(args: argparse.Namespace) -> None:
    """Search, print what was found and how sensitive the search is, and write the report."""
    from lrexplore.io.files import check_output
    from lrexplore.plots.report import write_report
    from lrexplore.results.round_rates import counted_rate
    from lrexplore.results.text import events_text, planted_text, volume_text
    from lrexplore.studies.demo import QUICK_INJECTIONS, demo_run, demo_search
    from lrexplore.studies.tuning import compare

    output = check_output(args.output)
    page = check_output(output.with_name(f"{output.stem}.html"))
    if args.injections:
        result = demo_run(workers=args.workers, progress=args.progress)
    else:
        result = demo_search(
            injections=QUICK_INJECTIONS, workers=args.workers, progress=args.progress
        )
    result.save(output)
    print("Planted against found:", planted_text(result.planted()), sep="\n")
    print("\nBest candidates:", events_text(result.events(), 10), sep="\n")
    _, far = counted_rate(result.observation)
    print("", volume_text(result.sensitive_volume(far)), sep="\n")
    baseline = result.rerank("o3")
    comparison = compare(baseline, result, names=["O3's ranking", "O4's ranking"])
    print("", comparison.summary(far), sep="\n")
    write_report(result, page, baseline=baseline)
    print(f"\nRun file: {output}\nReport:   {page}")
