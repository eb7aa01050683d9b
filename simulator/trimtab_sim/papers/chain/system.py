"""One running platform, whose rule may change from window to window."""

import math

import numpy as np

from trimtab.errors import InputError
from trimtab_sim.papers.chain import kernels
from trimtab_sim.papers.chain.model import Means, Platform, Rule
from trimtab_sim.sampling import EXPONENTIAL, Sampler, sampler, streams

SeedParts = int | tuple[int, ...]


class System:
    """Starts with every server cold. `service` and `startup` replace the platform's exponential times."""

    def __init__(
        self, platform: Platform, seed: SeedParts, service: Sampler | None = None, startup: Sampler | None = None
    ) -> None:
        self.platform = platform
        self._markov = service is None and startup is None
        # The kernels are compiled anew for each mix of argument types, so whole numbers are made floats.
        self._rates = (float(platform.arrival_rate), float(platform.service_rate), float(platform.startup_rate))
        self._service = service or sampler(EXPONENTIAL, 1 / platform.service_rate)
        self._startup = startup or sampler(EXPONENTIAL, 1 / platform.startup_rate)
        self._completions = np.full(platform.servers, np.inf)
        self._startups = np.full(platform.servers, np.inf)
        self._counts = np.zeros(kernels.EVENTS + 1, dtype=np.int64)
        self._areas = np.zeros(len(Means._fields))
        self._random = streams(seed, kernels.STARTUP + 1)

    @property
    def requests(self) -> int:
        return int(self._counts[kernels.REQUESTS])

    @property
    def events(self) -> int:
        """Arrivals, completions, finished start-ups and expiries so far."""
        return int(self._counts[kernels.EVENTS])

    def snapshot(self) -> Means:
        """The present state, as the means of a window of no length."""
        idle, busy, starting, blocked = self._counts[: kernels.REQUESTS].tolist()
        return Means(idle, busy, starting, blocked, float(busy + blocked == self.platform.servers))

    def hold(self, rule: Rule, seconds: float) -> Means:
        """Runs on under the rule, and gives the averages over that time."""
        rule.check(self.platform)
        if not 0 < seconds < math.inf:
            raise InputError(f"a window must last a positive, finite time, not {seconds:g} s")
        state = (self._counts, self._areas, self._random, float(seconds))
        choices = (float(rule.stock), float(rule.idle), float(rule.expiration_rate))
        if self._markov:
            kernels.run_markov(*state, self.platform.servers, *self._rates, *choices, rule.trials)
        else:
            heaps = (self._completions, self._startups)
            kernels.run_general(*state, *heaps, self._rates[0], self._service, self._startup, *choices, rule.trials)
        return Means(*[area / seconds for area in self._areas.tolist()])
