"""Time and memory of a random field over 10,000 points, each case in a process of its own."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import omrel

CASES = [
    (1, "exponential", 0.1, 0.99),
    (2, "gaussian", 0.1, 0.99),
    (2, "exponential", 1.0, 0.99),
    (2, "exponential", 0.3, 0.95),
]


def measure(dimensions, kernel, length, variance):
    axes = [np.linspace(0, 1, round(10_000 ** (1 / dimensions)))] * dimensions
    points = np.stack(np.meshgrid(*axes), axis=-1)
    make, marginal, start = omrel.RandomField, omrel.Lognormal(1, cov=0.1), time.process_time()
    modes = make(marginal, points=points, length=length, kernel=kernel, variance=variance).modes
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return f"{modes} | {time.process_time() - start:.1f} s | {megabytes:.0f} MB"


def main():
    print("| dimensions | kernel | length | variance | modes | time | peak memory |")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for case in CASES:
            print("|", " | ".join(map(str, case)), "|", pool.submit(measure, *case).result(), "|")


if __name__ == "__main__":
    main()
