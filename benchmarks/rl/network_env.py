"""A Gymnasium environment over the CONGO paper's queueing networks: each step moves every quota, and measures once."""

import math
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from trimtab_sim.network import kernel
from trimtab_sim.network.layouts import CASES, LOWER, UPPER, queues
from trimtab_sim.papers.reproduce.jackson import SETTLE, WINDOW
from trimtab_sim.sampling import Floats

MEASUREMENT = SETTLE + WINDOW
EPISODE, UNSCORED = 60, 30  # steps: the paper's 30, which are enough to reach any useful quota, and 30 to hold it
LARGEST_CHANGE = 0.5  # the size of CONGO's probes


class NetworkEnv(gymnasium.Env[NDArray[np.float32], NDArray[np.float32]]):
    """Runs the case's first load. The reward is minus `info["cost"]`: mean latency plus the sum of the quotas.

    The observation is the quotas, then ln(1 + latency). `seconds` counts all simulated time.
    """

    def __init__(self, case: str, start: Floats | None = None) -> None:
        self._case = CASES[case]
        self._start = self._case.start if start is None else start
        self._network = queues(self._case.size, deterministic=True)
        self.action_space = gymnasium.spaces.Box(-1, 1, (self._case.size,))
        self.observation_space = gymnasium.spaces.Box(0, UPPER, (self._case.size + 1,))
        self.seconds = 0.0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        super().reset(seed=seed)
        self._quotas, self._steps = self._start, 0
        traffic = int(self.np_random.integers(2**63))
        self._world = kernel.create(self._network, self._quotas, traffic, bounds=[], max_replicas=1)
        kernel.set_load(self._world, *self._case.load(0))
        return self._observation(0.0), {}

    def step(self, action: NDArray[np.float32]) -> tuple[NDArray[np.float32], float, bool, bool, dict[str, Any]]:
        return self.jump(self._quotas + LARGEST_CHANGE * np.clip(action, -1, 1))

    def jump(self, quotas: Floats) -> tuple[NDArray[np.float32], float, bool, bool, dict[str, Any]]:
        """A step to any quotas, for a learner that probes."""
        self._quotas = np.clip(quotas, LOWER, UPPER)
        latency = self._measure()
        cost = latency + float(self._quotas.sum())
        self._steps += 1
        return self._observation(latency), -cost, False, self._steps >= EPISODE, {"cost": cost}

    def _measure(self) -> float:
        """Queues are never emptied within an episode, so an overload is paid for."""
        at = self._world.registers[0]
        kernel.set_quotas(self._world, self._quotas)
        kernel.advance(self._world, at["now"] + SETTLE)
        count, total = at["completed"], at["latency_sum"]
        kernel.advance(self._world, at["now"] + WINDOW)
        self.seconds += MEASUREMENT
        return float((at["latency_sum"] - total) / (at["completed"] - count)) if at["completed"] > count else WINDOW

    def _observation(self, latency: float) -> NDArray[np.float32]:
        return np.append(self._quotas, math.log1p(latency)).astype(np.float32)
