"""Write simulated strain, with glitches and signals, as GWOSC-style files."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of ``lrexplore simulate``."""
    add = parser.add_argument
    add(
        "detectors",
        nargs="*",
        default=["H1", "L1"],
        metavar="DETECTOR[=CURVE]",
        help="each with a noise curve's name or file, or else its O4 curve (default: H1 L1)",
    )
    add("-o", "--output", required=True, metavar="FOLDER", help="where to write the files")
    add("--duration", type=int, default=256, metavar="S", help="(default %(default)s)")
    add("--start", default="1240000000", metavar="TIME", help="GPS or UTC (default %(default)s)")
    add("--seed", type=int, default=0, help="(default %(default)s)")
    add("--sample-rate", type=int, default=2048, metavar="HZ", help="(default %(default)s)")
    add(
        "--glitches",
        type=float,
        default=0.0,
        metavar="X",
        help="glitch rate, as a multiple of O3's",
    )
    add("--drift", type=float, default=0.0, metavar="X", help="rms fractional drift of sensitivity")
    add("--signals", metavar="FILE", help="add the signals of this injection file")
    add(
        "--signal-f-low",
        type=float,
        default=20.0,
        metavar="HZ",
        help="where they start: the f_low that you will search from (default %(default)s)",
    )


def run(args: argparse.Namespace) -> None:
    """Simulate, and print the files written."""
    from tqdm.auto import tqdm

    from lrexplore.detectors.design import observing_curve
    from lrexplore.io.curves import read_noise_curve
    from lrexplore.io.injections import read_injections
    from lrexplore.io.strain.writer import write_strain
    from lrexplore.io.times import parse_time
    from lrexplore.simulate.glitches import GlitchModel
    from lrexplore.simulate.simulation import Simulation

    curves = {
        name: read_noise_curve(curve, detector=name) if curve else observing_curve(name, "O4")
        for name, _, curve in (text.partition("=") for text in args.detectors)
    }
    simulation = Simulation(
        curves,
        args.duration,
        start=int(parse_time(args.start)),
        seed=args.seed,
        sample_rate=args.sample_rate,
        drift=args.drift,
        glitches=GlitchModel().scaled(args.glitches) if args.glitches else None,
        signals=read_injections(args.signals) if args.signals else None,
        signal_f_low=args.signal_f_low,
    )
    sources = tqdm(simulation.sources().values(), desc="simulate", unit="detector")
    print(*[path for source in sources for path in write_strain(source, args.output)], sep="\n")
