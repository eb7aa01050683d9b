"""What a target's traffic has lately looked like, against which a flood or an incident stands out."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from trimtab.control.observation import Signals
from trimtab.control.record import Record
from trimtab.control.replicas.fit import SERVICE_VARIABILITY

_MEMORY, _KNOWN_AFTER = 600.0, 30.0
_BUSIER = 0.1
_SLOW, _FAILING = 1.4, 0.05  # times the normal latency, and a share of the requests


class Scrape(NamedTuple):
    """One new sample of the metrics. Rates are per second, over all the pods."""

    seconds: float
    pods: int
    ended: float
    failed: float
    latency: float
    in_flight: float
    cpu: float | None

    @property
    def served(self) -> float:
        return max(self.ended - self.failed, 0.0)

    @property
    def chance(self) -> float:
        """The factor by which chance may have moved its latency."""
        return 1 + 3 * math.sqrt(SERVICE_VARIABILITY / max(self.ended * self.seconds, 1.0))


def scrape_of(signals: Signals, pods: int, seconds: float) -> Scrape:
    ended = signals.ended_rate or 0.0
    in_flight = signals.in_flight or 0.0
    latency = signals.latency or (in_flight / ended if ended else 0.0)
    return Scrape(seconds, max(pods, 1), ended, min(signals.rejected or 0.0, ended), latency, in_flight, signals.cpu)


@dataclass
class Normal(Record):
    """Averages over the last minutes in which nothing was amiss."""

    seconds: float = 0.0
    ended: float = 0.0
    failed: float = 0.0
    held: float = 0.0
    """The mean number of requests in flight."""
    gauge: float = 0.0
    """The same as the exporter shows it, which may include idle connections."""
    pods: float = 0.0
    cpu: float = 0.0
    released: float = 0.0
    """Seconds for which the last rollout is still the first suspect."""

    @property
    def known(self) -> bool:
        return self.seconds >= _KNOWN_AFTER and self.held > 0 and self.ended > 0

    @property
    def latency(self) -> float:
        return self.held / self.ended

    @property
    def served(self) -> float:
        return self.ended - self.failed

    def add(self, scrape: Scrape) -> None:
        self.seconds = min(self.seconds + scrape.seconds, max(_MEMORY, scrape.seconds))
        weight = scrape.seconds / self.seconds
        self.ended += weight * (scrape.ended - self.ended)
        self.failed += weight * (scrape.failed - self.failed)
        self.held += weight * (scrape.ended * scrape.latency - self.held)
        self.gauge += weight * (scrape.in_flight - self.gauge)
        self.pods += weight * (scrape.pods - self.pods)
        if scrape.cpu is not None:
            self.cpu += (weight if self.cpu else 1.0) * (scrape.cpu - self.cpu)

    def start_from(self, scrape: Scrape) -> None:
        self.seconds = 0.0
        self.add(scrape._replace(seconds=_MEMORY / 5))

    def is_slow(self, scrape: Scrape) -> bool:
        return scrape.latency > _SLOW * scrape.chance * self.latency

    def is_failing(self, scrape: Scrape) -> bool:
        return (scrape.failed - (self.failed / self.ended + _FAILING) * scrape.ended) * scrape.seconds > 3

    def is_crowded(self, scrape: Scrape) -> bool:
        usual = _SLOW * max(scrape.ended * self.latency, self.gauge)
        return scrape.in_flight > usual + 3 * math.sqrt(usual) + 1

    def is_distressed(self, scrape: Scrape) -> bool:
        return self.is_slow(scrape) or self.is_failing(scrape) or self.is_crowded(scrape)

    def is_busier(self, scrape: Scrape) -> bool:
        noise = 2 * math.sqrt(2 / max(self.ended * scrape.seconds, 1.0))
        return (self.cpu_change(scrape) or 0.0) > 1 + max(_BUSIER, noise)

    def costs_more(self, scrape: Scrape) -> bool:
        """In CPU, for each request that is served."""
        return (scrape.cpu or 0.0) * self.served > _SLOW * self.cpu * scrape.served

    def cpu_change(self, scrape: Scrape) -> float | None:
        """A pod's CPU use over its normal one."""
        return scrape.cpu / scrape.pods * self.pods / self.cpu if scrape.cpu is not None and self.cpu else None
