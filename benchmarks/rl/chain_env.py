"""A Gymnasium environment over the chain: each step changes the number of servers by -2 to +2, and runs a window."""

from typing import Any, Literal, NamedTuple

import gymnasium
import numpy as np
from numpy.typing import NDArray

from benchmarks.rl.scaled_system import ScaledSystem
from trimtab_sim.papers.chain.model import SLOWEST_RATE, Means, Rule
from trimtab_sim.papers.reproduce.serverless import setting, stocking
from trimtab_sim.sampling import PARETO, sampler

Reward = Literal["own", "cost"]
Service = Literal["exponential", "Pareto"]

LARGEST_CHANGE = 2
EPISODE, UNSCORED = 400, 100  # steps
START = stocking(5.0)

# A blocked request still starts a server, as it does under NSGD. All other scaling is left to the agent.
_LEFT_TO_AGENT = Rule(0.0, 0.0, SLOWEST_RATE)
_WARM_UP = 600.0
_TAIL_INDEX = 2.5
# What an idle, a busy and a starting server use of their allocation: the middles of the slides' authors' ranges.
_CPU, _MEMORY = np.array([7.5, 100, 350]) / 150, np.array([150, 203, 228]) / 256


class Case(NamedTuple):
    service: Service
    rate: float
    window: float


class Metrics(NamedTuple):
    """The observation that the slides list."""

    cpu: float
    memory: float
    latency: float
    servers: float
    served: float
    """The share of requests that found an idle server."""
    arrivals: float


def own_reward(seen: Metrics, possible: bool) -> float:
    """LSTM-PPO's, less the constant 7,500 for serving every request, which would drown the rest when normalised."""
    throughput = 0.75 * ((100 * seen.served) ** 2 - 100**2)
    return throughput + 12.5 * (seen.cpu + seen.memory) - 0.25 * (seen.servers - 2) ** 2 - (0 if possible else 2)


class ChainEnv(gymnasium.Env[NDArray[np.float32], int]):
    """`info["cost"]` is the papers' cost per second, whichever the reward. `seconds` counts all simulated time."""

    def __init__(self, case: Case, reward: Reward = "cost") -> None:
        self.case, self._reward = case, reward
        self.platform, self.weights = setting(quick=False, arrival_rate=case.rate)
        self.action_space = gymnasium.spaces.Discrete(2 * LARGEST_CHANGE + 1)
        self.observation_space = gymnasium.spaces.Box(0, np.finfo(np.float32).max, (len(Metrics._fields),))
        self.seconds = 0.0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        """Every method takes over a warm platform, from the rule that NSGD starts with."""
        super().reset(seed=seed)
        pareto = sampler(PARETO, 1 / self.platform.service_rate, _TAIL_INDEX) if self.case.service == "Pareto" else None
        self.system = ScaledSystem(self.platform, int(self.np_random.integers(2**63)), pareto)
        self.system.hold(START, _WARM_UP)
        self.seconds += _WARM_UP
        self._steps = 0
        return np.array(self._run_window()[1], np.float32), {}

    def step(self, action: int) -> tuple[NDArray[np.float32], float, bool, bool, dict[str, Any]]:
        possible = self.system.scale(int(action) - LARGEST_CHANGE, self.np_random)
        means, seen = self._run_window()
        cost = self.weights.cost(self.platform, means)
        self._steps += 1
        reward = own_reward(seen, possible) if self._reward == "own" else -cost
        return np.array(seen, np.float32), reward, False, self._steps >= EPISODE, {"cost": cost}

    def _run_window(self) -> tuple[Means, Metrics]:
        system, window = self.system, self.case.window
        servers, requests = system.servers, system.requests
        means = system.hold(_LEFT_TO_AGENT, window)
        self.seconds += window
        arrivals = system.requests - requests
        # Nothing expires, so each new server stands for one request that blocked.
        missed = (system.servers - servers) / max(arrivals, 1) + means.p_reject
        states = np.array(means[:3])
        cpu, memory = (float(use @ states / max(states.sum(), 1)) for use in (_CPU, _MEMORY))
        latency = (means.mean_busy + means.mean_blocked) * window / max(arrivals, 1)  # Little's law
        return means, Metrics(cpu, memory, latency, system.servers, max(1 - missed, 0.0), arrivals)
