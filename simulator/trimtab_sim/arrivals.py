"""A scenario's traffic."""

from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from trimtab.errors import InputError
from trimtab.policy.schema import Model, duration_between
from trimtab.policy.units import seconds
from trimtab_sim.sampling import Floats
from trimtab_sim.traces import Trace, TraceOptions, read_trace
from trimtab_sim.traffic import Traffic, from_rates

Rate = Annotated[float, Field(ge=0, le=1e7)]
Length = Annotated[str, duration_between("1s", "8784h")]
Offset = Annotated[str, duration_between("0s", "8784h")]


class Step(Model):
    at: Offset
    rate: Rate


class Daily(Model):
    mean: Rate
    swing: Annotated[float, Field(ge=0, le=1)] = 0.6
    """The peak is `mean * (1 + swing)`."""
    peak_at: Annotated[str, duration_between("0s", "24h")] = "15h"


class Bursts(Model):
    """Multiply the rate at random times, with exponential gaps and lengths."""

    factor: Annotated[float, Field(ge=0, le=1000)]
    every: Length
    lasting: Length


class Recorded(TraceOptions):
    file: str
    """A trace, relative to the scenario file."""
    mean_rate: Annotated[float, Field(gt=0, le=1e7)] | None = None


class ArrivalPattern(Model):
    """Requests per second. Give one of the first four."""

    constant: Rate | None = None
    steps: Annotated[list[Step], Field(min_length=1)] | None = None
    daily: Daily | None = None
    recorded: Recorded | None = None
    bursts: Bursts | None = None

    @model_validator(mode="after")
    def _one_pattern(self) -> Self:
        if sum(each is not None for each in (self.constant, self.steps, self.daily, self.recorded)) != 1:
            raise ValueError("give exactly one of constant, steps, daily and recorded")
        if self.recorded and self.bursts:
            raise ValueError("bursts cannot be added to recorded traffic")
        return self

    def traffic(self, folder: Path, seed: int, duration: str | None, default_duration: str) -> Traffic:
        """With no `duration`, a recording is played whole and any other pattern for `default_duration`."""
        recording = self.recording(folder, duration)
        return recording.traffic if recording else self._generate(seconds(duration or default_duration), seed)

    def recording(self, folder: Path, duration: str | None) -> Trace | None:
        if not (recorded := self.recorded):
            return None
        try:
            whole = read_trace(folder / recorded.file, recorded)
        except InputError as error:
            if " --" not in str(error):
                raise
            raise InputError(
                f"{error}\nIn a scenario, a flag is a field of arrivals.recorded, in camel case."
            ) from None
        return whole.fitted(seconds(duration) if duration else None, recorded.mean_rate)

    def _generate(self, duration: float, seed: int) -> Traffic:
        steps = sorted((seconds(step.at), step.rate) for step in self.steps or ())
        switches = self._burst_switches(duration, seed)
        cuts = np.concatenate([np.arange(60, duration, 60), [at for at, _ in steps], switches, [duration]])
        ends = np.unique(cuts[(cuts > 0) & (cuts <= duration)])
        middles = ends - np.diff(ends, prepend=0.0) / 2
        if self.daily:
            phase = 2 * np.pi * (middles - seconds(self.daily.peak_at)) / 86400
            rates = self.daily.mean * (1 + self.daily.swing * np.cos(phase))
        else:
            levels = np.array([self.constant or 0.0, *(rate for _, rate in steps)])
            rates = levels[np.searchsorted([at for at, _ in steps], middles)]
        if self.bursts:
            rates = np.where(np.searchsorted(switches, middles) % 2, rates * self.bursts.factor, rates)
        return from_rates(ends, rates)

    def _burst_switches(self, duration: float, seed: int) -> Floats:
        if not self.bursts:
            return np.empty(0)
        means = [seconds(self.bursts.every), seconds(self.bursts.lasting)]
        pairs = int(2 * duration / sum(means)) + 20
        return np.random.default_rng(seed).exponential(means, (pairs, 2)).ravel().cumsum()
