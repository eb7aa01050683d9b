"""LSTM-PPO against NSGD on the chain, under exponential and Pareto service. See docs/explanation/baselines.md."""

import math
from functools import partial
from typing import get_args

import numpy as np
from sb3_contrib import RecurrentPPO

from benchmarks.rl.agents import train_agent
from benchmarks.rl.chain_env import EPISODE, LARGEST_CHANGE, START, UNSCORED, Case, ChainEnv, Metrics, Reward, Service
from benchmarks.rl.results import STAGES, Result, parser, positive, print_results
from benchmarks.rl.scoring import HELD_OUT, Task, score
from trimtab.learn import Nsgd
from trimtab_sim.papers.chain.model import Rule
from trimtab_sim.papers.chain.training import train
from trimtab_sim.sampling import Floats
from trimtab_sim.stats import Estimate, estimate

# From the configuration of the slides' authors. The rest are sb3-contrib's defaults, but for the rollout's shape.
_AUTHORS = {"learning_rate": 1e-3, "gamma": 0.99, "gae_lambda": 0.97, "ent_coef": 0.002}
_ROLLOUT = {"n_steps": 16, "batch_size": 256}
# As in the three-parameter experiment: stock, threshold, and the logarithm of the expiration rate.
_LOWER, _UPPER, _ITERATIONS = (0.0, 0.0, -5.0), (10.0, 10.0, -1.0), 200


def lstm_ppo(case: Case, reward: Reward, steps: int, seed: int) -> list[Result]:
    task = Task(partial(ChainEnv, case, reward), UNSCORED)
    name = f"LSTM-PPO, {reward} reward"
    return train_agent(name, RecurrentPPO, task, steps, seed, policy="MlpLstmPolicy", **_AUTHORS, **_ROLLOUT)


def _rule(point: Floats) -> Rule:
    return Rule(float(point[0]), float(point[1]), 10 ** float(point[2]))


def _rule_cost(case: Case, rule: Rule) -> Estimate:
    """Over the part of an episode on which an agent is scored."""
    env, costs = ChainEnv(case), []
    for seed in HELD_OUT:
        env.reset(seed=seed)
        env.system.hold(rule, UNSCORED * case.window)
        costs.append(env.weights.cost(env.platform, env.system.hold(rule, (EPISODE - UNSCORED) * case.window)))
    return estimate(costs)


def nsgd(name: str, case: Case, seconds: float, seed: int) -> Result:
    """With default gains, and windows scaled so that it uses that much simulated time in all."""
    env = ChainEnv(case)
    env.reset(seed=seed)
    lengths = 2 * np.log(np.arange(_ITERATIONS) + 2).cumsum()
    scale = 2 * case.rate * (seconds - env.seconds) / lengths[-1]  # a window's length is in events, two to a request
    start = (START.stock, START.idle, math.log10(START.expiration_rate))
    learner = Nsgd(start, _LOWER, _UPPER, seed, window_scale=scale)
    steps, curve = train(learner, env.system, _rule, env.weights), []
    for stage in range(1, STAGES + 1):
        while learner.iterations < np.searchsorted(lengths, lengths[-1] * stage / STAGES, side="right"):
            next(steps)
        curve.append(_rule_cost(case, _rule(learner.x)))
    return Result(name, seconds, curve)


def references(case: Case) -> list[Result]:
    """What needs no learning, and what an agent could reach with a policy that reads only the number of servers."""
    task, column = Task(partial(ChainEnv, case), UNSCORED), Metrics._fields.index("servers")

    def holding(count: int) -> Estimate:
        return score(task, lambda seen: np.clip(LARGEST_CHANGE + count - seen[:, column], 0, 2 * LARGEST_CHANGE))

    # From well above the best count, down until the cost rises.
    count = math.ceil(case.rate + 5 * math.sqrt(case.rate))
    best = holding(count)
    while count and (fewer := holding(count - 1)).mean < best.mean:
        count, best = count - 1, fewer
    return [
        Result("NSGD's starting rule", 0, [_rule_cost(case, START)]),
        Result("Action 0 always", 0, [score(task, lambda seen: [LARGEST_CHANGE] * len(seen))]),
        Result(f"Best count in hindsight ({count})", 0, [best]),
    ]


def main() -> None:
    flags = parser(__doc__, steps=6144)
    flags.add_argument("--rates", type=positive, nargs="+", default=[5, 10, 15], help="requests a second")
    flags.add_argument("--services", choices=get_args(Service), nargs="+", default=get_args(Service), help="times")
    flags.add_argument("--window", type=positive, default=30, help="seconds between an agent's actions")
    given = flags.parse_args()
    for rate in given.rates:
        for service in given.services:
            case = Case(service, rate, given.window)
            agents = [
                result for reward in get_args(Reward) for result in lstm_ppo(case, reward, given.steps, given.seed)
            ]
            budgets = {"NSGD": agents[0].seconds, "NSGD, ten times as long": 10 * agents[0].seconds}
            descents = [nsgd(name, case, seconds, given.seed) for name, seconds in budgets.items()]
            results = [*descents, *agents, *references(case)]
            print_results(f"{service.capitalize()} service, {rate} a second", results)


if __name__ == "__main__":
    main()
