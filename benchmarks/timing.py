"""The time and peak memory of whole processes."""

import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass


@dataclass
class Measure:
    seconds: float
    user_seconds: float  # of processor time on all cores, without the kernel's
    megabytes: float
    output: str


def measure(command):
    with tempfile.NamedTemporaryFile("r") as usage:
        started = time.perf_counter()
        timed = ["/usr/bin/time", "-f", "%U %M", "-o", usage.name, *map(str, command)]
        done = subprocess.run(timed, capture_output=True, text=True)
        seconds = time.perf_counter() - started
        if done.returncode:
            sys.exit(f"{command} failed:\n{done.stderr}")
        user_seconds, kilobytes = map(float, usage.read().split())
        return Measure(seconds, user_seconds, kilobytes / 1024, done.stdout)


def alternating(commands, runs, warm=False):
    """Each command's measures. With `warm`, each follows an untimed run of the same command,
    since a virtual machine hands out memory that was just used much faster."""

    def timed(command):
        if warm:
            measure(command)
        return measure(command)

    return list(zip(*([timed(command) for command in commands] for _ in range(runs)), strict=True))


def median(measures):
    return Measure(
        statistics.median(one.seconds for one in measures),
        statistics.median(one.user_seconds for one in measures),
        statistics.median(one.megabytes for one in measures),
        measures[0].output,
    )


def medians(commands, runs):
    return [median(own) for own in alternating(commands, runs)]
