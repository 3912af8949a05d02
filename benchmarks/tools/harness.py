"""Timing and tables for the benchmarks."""

import itertools
import os
import platform
import time
import tracemalloc
import warnings
from importlib import metadata
from pathlib import Path

import numpy as np

OUTPUT = Path(__file__).parents[1] / "output"


def timed(function):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the residual is reported instead
        start = time.perf_counter()
        value = function()
        return time.perf_counter() - start, value


def race(functions, rounds, seconds=0.25):
    """Return each function's median time and value.

    The functions take turns, so that a slow spell of the machine hits them all.
    """
    times = {name: [] for name in functions}
    values = {}
    for _ in range(rounds):
        for name, function in functions.items():
            if sum(times[name]) > 8:  # long runs vary little
                continue
            time.sleep(min(seconds, 0.15))  # idle BLAS threads spin for a while
            turn = []
            while sum(turn) <= seconds:
                elapsed, values[name] = timed(function)
                turn.append(elapsed)
            times[name].append(np.median(turn))
    return {name: (float(np.median(times[name])), values[name]) for name in functions}


def peak_mebibytes(function):
    tracemalloc.start()
    try:
        timed(function)
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


def duration(seconds):
    if not np.isfinite(seconds):
        return "not reached"
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def print_table(title, header, rows):
    print(f"\n### {title}\n")
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def print_machine():
    packages = ["numpy", "scipy", "numba", "pymanopt", "pyriemann", "POT"]
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in packages)
    print(f"{platform.machine()}, {os.cpu_count()} cores")
    print(f"Python {platform.python_version()}, {versions}")
