"""Time from a control's change until the panel has its new picture ready to send.

Each move is to a value not seen before. A rerank's wall time includes the 0.15 s for which the
controls must rest. Run it on one core: ``OMP_NUM_THREADS=1 python benchmarks/panel_latency.py``.
"""

import argparse
import time

import numpy as np

import lrexplore as lx

MODEL, RERANK = 0.05, 1.0  # targets in s
TOPS = (0.05, 0.07, 0.1, 0.15, 0.2, 0.4, 0.5, 0.7, 1.0, 1.5)  # stops of the mismatch slider
# Panel, control, its value at a step, the part that is timed, and the target.
CASES = [
    ("mismatch", "mismatch_range", lambda i: (0.001, TOPS[i]), "figure", MODEL),
    ("mismatch", "snr", lambda i: 11 + i, "figure", MODEL),
    ("horizon_ratios", "horizon_K1", lambda i: 10 + 5 * i, "figure", MODEL),
    ("time_phase", "second_horizon", lambda i: 10 + 5 * i, "figure", MODEL),
    ("time_phase", "first_snr", lambda i: 5.5 + 0.4 * i, "figure", MODEL),
    ("mismatch", "mismatch_range", lambda i: (0.002, TOPS[i]), "vt_figure", RERANK),
    ("contamination", "removal_window", lambda i: 11 + i, "figure", RERANK),
    ("candidates", "event", lambda i: 1 + i, "figure", RERANK),
    ("candidates", "event", lambda i: 50 + 5 * i, "waveform_figure", RERANK),
    ("injections", "injection", lambda i: 100 + 300 * i, "overview_figure", RERANK),
    ("sky", "second_delay", lambda i: i - 3.5, "figure", MODEL),
    ("workbench", "single_penalty", lambda i: str(-12 + i), "figure", RERANK),
    ("workbench", "background_smoothing", lambda i: str(1.6 + i / 8), "figure", RERANK),
]


def main() -> None:
    """Print the median and the worst time of each case."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", nargs="?", help="a run with injections (default: the demo's)")
    parser.add_argument("--moves", type=int, default=7, choices=range(1, len(TOPS) + 1))
    args = parser.parse_args()
    run = lx.open_run(args.run) if args.run else lx.demo_run()
    print(f"{run}\n{'ms':<46}{'median':>7}{'worst':>7}{'CPU':>7}{'target':>7}")
    for name, control, value, timed, target in CASES:
        panel, times = getattr(lx.panels, name)(lx.panels.Session(run)), []
        part = panel.parts[timed]
        for step in range(args.moves):
            began = np.array([time.perf_counter(), time.process_time()])
            panel._controls[control].value = value(step)
            while part.shown is not part.wanted:
                part.job.result()
            times.append(1e3 * ([time.perf_counter(), time.process_time()] - began))
            panel._wait()
            if part.error:
                raise SystemExit(f"{name}: {part.error}")
        (wall, cpu), worst = np.median(times, axis=0), np.max(times, axis=0)[0]
        label = f"{name}: {control} → {timed}"
        print(f"{label:<46}{wall:7.0f}{worst:7.0f}{cpu:7.0f}{1e3 * target:7.0f}")


if __name__ == "__main__":
    main()
