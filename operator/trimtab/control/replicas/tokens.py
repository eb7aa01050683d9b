"""A model server's signals, in the terms of any other service. See docs/explanation/scaling-model-servers.md.

A request counts as served at its first token, so the curve is that of the time to it. The requests' lengths then say
how the curve must be rescaled, before any latency shows it.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from trimtab.control.observation import Histogram, Note, Signals
from trimtab.control.record import Record

# In prompt tokens: what a generated token costs in a full batch, and what a first token takes beyond its prompt.
_GENERATED, _FIXED = 6.0, 500.0
_LENGTH_MEMORY, _FEWEST_REQUESTS, _CACHE_MEMORY = 600.0, 100.0, 180.0
_BEYOND_CHANCE, _JUMP = 4.0, 0.7  # standard errors, for lengths that vary as much as their mean; and the part followed
_QUEUE_PER_POD, _QUEUE_PER_RUNNING, _BATCH_MEMORY = 5.0, 0.25, 7 * 86400.0
_LASTING_QUEUE = 3  # samples: a burst of prompts also waits for a moment
_FULL_CACHE, _ROOMY_CACHE, _LONGEST_SCRAPE = 0.9, 0.7, 60.0

_NO_FIRST_TOKEN = Note("NoFirstToken", "Requests are served, but there is no histogram of the time to the first token.")


class Size(NamedTuple):
    """Of a mean request, in prompt tokens."""

    first: float
    """Until its first token."""
    whole: float

    def over(self, other: "Size") -> tuple[float, float]:
        """How many times as long it takes to its first token, and how many times as much work it is."""
        return self.first / other.first, self.whole / other.whole


def what_model_server_lacks(signals: Signals) -> Note | None:
    begun = signals.completions if signals.prompt_tokens is None else signals.prompt_tokens
    return _NO_FIRST_TOKEN if begun and not signals.first_token_buckets else None


def pods_still_generating(signals: Signals, ready: int) -> int:
    """The pods that responses under way need, of which the rate of first tokens says nothing."""
    if _begun(signals) == 0 and (signals.in_flight or 0.0) >= max(ready, 1):
        return ready
    return math.ceil((signals.kv_cache or 0.0) / _FULL_CACHE)


def until_first_token(signals: Signals) -> Signals:
    """Requests that are generating are no longer in flight, and the CPU says nothing of a GPU's work."""
    buckets, rate = signals.first_token_buckets, _begun(signals)
    latency = signals.first_token or (_mean(buckets) if buckets else None)
    return signals._replace(
        completions=None if rate is None else rate + (signals.rejected or 0.0),
        latency=latency,
        latency_buckets=buckets,
        in_flight=signals.waiting,
        cpu=None,
        cpu_request=None,
    )


def _begun(signals: Signals) -> float | None:
    if signals.first_token_buckets:
        return signals.first_token_buckets.rates[-1]
    return 0.0 if signals.prompt_tokens == 0 else signals.ended_rate


def _mean(histogram: Histogram) -> float | None:
    points = pairwise([(0.0, 0.0), *zip(*histogram, strict=True)])
    total = sum((to - start) * (low + high if high < math.inf else 2 * low) / 2 for (low, start), (high, to) in points)
    return total / histogram.rates[-1] if total > 0 < histogram.rates[-1] else None


@dataclass
class Tokens(Record):
    prompt: float = 0.0
    generated: float = 0.0
    """The mean lengths of late."""
    requests: float = 0.0
    """How many those are a mean of."""
    cache: float = 0.0
    rate: float = 0.0
    """Means of the pods' worth of KV cache in use, or of their batches if that is more, and of the request rate."""
    batch: float = 0.0
    """The most requests that a pod runs at once. It is 0 until the pods have been seen full."""
    queued_for: int = 0
    """For how many samples running there has been a long queue."""
    seconds: float = 0.0
    sample: tuple[float | None, ...] = ()
    age: float = 0.0

    @property
    def size(self) -> Size | None:
        return Size(self.prompt + _FIXED, self.prompt + _GENERATED * self.generated + 1) if self.prompt else None

    @property
    def cache_work(self) -> float:
        """The replica-seconds that a request takes by its room in the cache or the batch alone."""
        return self.cache / self.rate / _FULL_CACHE if self.rate > 1e-6 else 0.0

    def take(self, signals: Signals, pods: int | None, elapsed: float) -> None:
        rate, self.age = _begun(signals), self.age + elapsed
        # Prometheus may scrape less often than we tick, and one sample is not several.
        sample = rate, signals.prompt_tokens, signals.kv_cache
        if sample == self.sample and self.age < _LONGEST_SCRAPE:
            return
        seconds, self.sample, self.age = self.age, sample, 0.0
        if not rate:
            return
        self.seconds = min(self.seconds + seconds, max(_CACHE_MEMORY, seconds))
        # The cache of a server that is mostly idle is a matter of chance.
        weight = min(seconds / self.seconds, rate * seconds / _FEWEST_REQUESTS)
        self.cache += weight * (max(signals.kv_cache or 0.0, self._full_batches(signals, pods, seconds)) - self.cache)
        self.rate += weight * (rate - self.rate)
        if not signals.prompt_tokens:
            return
        count, prompt = rate * seconds, signals.prompt_tokens / rate
        # Tokens are generated between a request's first one and its end.
        responses = (rate + (rate if signals.completions is None else signals.completions)) / 2
        generated = self.generated if signals.generated_tokens is None else signals.generated_tokens / responses
        self.requests = min(self.requests + count, max(rate * _LENGTH_MEMORY, _FEWEST_REQUESTS, count))
        weight = count / self.requests
        if size := self.size:
            change = math.log((prompt + _GENERATED * generated + 1) / size.whole)
            if abs(change) * math.sqrt(count) > _BEYOND_CHANCE and count >= _BEYOND_CHANCE**2:
                # The sample may hold only part of the change, so the next ones soon outweigh it.
                weight, self.requests = max(weight, _JUMP), (1 - _JUMP) * count
        self.prompt += weight * (prompt - self.prompt)
        self.generated += weight * (generated - self.generated)

    def _full_batches(self, signals: Signals, pods: int | None, seconds: float) -> float:
        """The first token gives no warning that the batches are filling, so their size is remembered."""
        if signals.in_flight is None or signals.waiting is None:
            return 0.0
        running = max(signals.in_flight - signals.waiting, 0.0)
        if pods:
            queued = signals.waiting > max(_QUEUE_PER_POD * pods, _QUEUE_PER_RUNNING * running)
            self.queued_for = self.queued_for + 1 if queued else 0
            is_full = self.queued_for >= _LASTING_QUEUE
            # Where the cache is what fills up, shorter requests would make larger batches.
            if self.batch or (is_full and signals.kv_cache is not None and signals.kv_cache < _ROOMY_CACHE * pods):
                # It creeps up, or a server that was given larger batches would never be seen to use them.
                self.batch = min(max(self.batch * math.exp(min(seconds / _BATCH_MEMORY, 1.0)), running / pods), 1e9)
        return running / self.batch if self.batch >= 1 else 0.0
