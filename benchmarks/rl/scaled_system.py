"""The NSGD papers' platform, with servers that an agent can start and stop."""

import numpy as np

from trimtab_sim.papers.chain.kernels import BLOCKED, BUSY, IDLE, STARTING
from trimtab_sim.papers.chain.system import System


class ScaledSystem(System):
    """Start-up times must be the platform's own, exponential ones."""

    @property
    def servers(self) -> int:
        """Those that are not cold."""
        return int(self._counts[IDLE] + self._counts[BUSY] + self._counts[STARTING])

    def scale(self, change: int, random: np.random.Generator) -> bool:
        """Does as much of the change as it can, and tells whether that was all. Spare starting servers stop first."""
        idle, starting, blocked = self._counts[[IDLE, STARTING, BLOCKED]].tolist()
        possible: int = min(max(change, blocked - starting - idle), self.platform.servers - self.servers)
        now_starting = max(starting + possible, blocked)
        self._counts[IDLE] += possible - (now_starting - starting)
        self._counts[STARTING] = now_starting
        # Start-ups have no memory, so all of them can be drawn afresh. A sorted array is a heap.
        self._startups[:] = np.inf
        self._startups[:now_starting] = np.sort(random.exponential(1 / self.platform.startup_rate, now_starting))
        return possible == change
