"""What the benchmarks share. Import it before NumPy and OpenMDAO, which read the environment."""

import os
import statistics
import time

# One thread for every tool, and no MPI, whose start would be timed and would open a port.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", OPENTURNS_NUM_THREADS="1")
os.environ.update(OPENMDAO_USE_MPI="0", OPENMDAO_REPORTS="0")


def timed(task):
    started = time.perf_counter()
    result = task()
    return time.perf_counter() - started, result


def least_times(tasks, rounds=3):
    """The tasks take turns, so that a busy spell of the machine slows them all alike."""
    times = [[timed(task)[0] for task in tasks] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def median_times(tasks, rounds=3):
    """Likewise, but in processor time."""

    def spent(task):
        started = time.process_time()
        task()
        return time.process_time() - started

    times = [list(map(spent, tasks)) for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def print_table(title, headings, rows):
    from omrel.results import text_table

    columns = dict(zip(headings, zip(*rows, strict=True), strict=True))
    print(f"{title}\n\n{text_table(columns)}\n", flush=True)
