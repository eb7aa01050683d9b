"""Turns one twin's raw records into its measurement."""

import math
from dataclasses import replace

import numpy as np

from lab.cpu_meter import Reading
from lab.lives import Life
from lab.load import Result
from lab.twins.measurement import Twin


def summarize(pods: list[tuple[Life, list[Reading]]], results: list[Result], start: float, seconds: float) -> Twin:
    """The records are in Unix time, and the load ran for `seconds` from `start`."""
    lives = [Life(life.created - start, life.ready - start, life.gone - start) for life, _ in pods]
    cpu = [[Reading(at - start, used) for at, used in readings] for _, readings in pods]
    results = sorted((replace(result, sent=result.sent - start) for result in results), key=lambda each: each.sent)
    sent = np.clip([result.sent for result in results], 0, seconds)

    # For each pod that became ready, its readings from then on.
    after = ([each for each in readings if each.at >= life.ready] for life, readings in zip(lives, cpu, strict=True))
    serving = [readings for readings in after if readings]
    idle_time, idle_used = _spans([[each for each in readings if each.at < 0] for readings in serving])
    idle_cpu = idle_used / idle_time
    time, used = _spans(serving)
    return Twin(
        lives=lives,
        cpu=cpu,
        results=results,
        sent_per_second=np.histogram(sent, np.arange(math.ceil(seconds) + 1))[0].tolist(),
        startups=[life.ready - life.created for life in lives if life.ready < math.inf],
        # Only the first pods: a later one may get a request before it is read.
        startup_cpu_seconds=float(np.mean([readings[0].cpu_seconds for readings in serving if readings[0].at < 0])),
        idle_cpu=idle_cpu,
        cpu_per_request=(used - idle_cpu * time) / len(results) if results else math.nan,
    )


def _spans(pods: list[list[Reading]]) -> tuple[float, float]:
    """The seconds and the CPU seconds between each pod's first and last reading, summed."""
    ends = [(readings[0], readings[-1]) for readings in pods if readings]
    return sum(b.at - a.at for a, b in ends), sum(b.cpu_seconds - a.cpu_seconds for a, b in ends)
