"""What a planned search will cost in time, memory and disk."""

from lrexplore.pipeline.plan import Plan


def forecast(plan: Plan, workers: int, injections: int) -> tuple[float, str]:
    """Return the expected wall time in s, and a line that gives time, memory and disk.

    The constants are those of docs/performance.md; glitches add to the disk.
    """
    seconds = float(plan.epochs.duration @ plan.epochs.operating.sum(axis=1))
    work = len(plan.bank) * seconds
    cpu = 2e-6 * work + 4.5e-4 * seconds * len(plan.filter_batches)
    cpu += (9e-4 * len(plan.bank) + 0.015 * injections) * len(plan.detectors)
    slid = float(plan.epochs.duration @ plan.epochs.slides)
    disk = 0.55 * work + 1e-3 * len(plan.bank) * slid + 1000 * injections + 1e7
    memory = 3e8 + max(4e8 * workers, 2 * disk)
    return cpu / workers, (
        f"{len(plan.bank):,} templates in {seconds:,.0f} s of detector data: expect about "
        f"{cpu / workers / 60:,.1f} min on {workers} worker(s), {memory / 1e9:.1f} GB of "
        f"memory and {2 * disk / 1e6:,.0f} MB of disk"
    )
