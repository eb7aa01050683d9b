"""PPO against CONGO on the CONGO paper's queueing networks, under their fixed loads.

See docs/explanation/baselines.md.
"""

import math
from functools import partial

import numpy as np
from stable_baselines3 import PPO

from benchmarks.rl.agents import COPIES, train_agent
from benchmarks.rl.network_env import LARGEST_CHANGE, MEASUREMENT, UNSCORED, NetworkEnv
from benchmarks.rl.results import STAGES, Result, parser, print_results
from benchmarks.rl.scoring import Task, score
from trimtab.learn import Congo
from trimtab_sim.network.layouts import CASES, LOWER, ROUNDS, UPPER, jackson_optimum, queues
from trimtab_sim.papers.reproduce.jackson import Trial, as_published
from trimtab_sim.sampling import Floats
from trimtab_sim.stats import Estimate

_CASES = ("15-fixed", "50-fixed")
# Where the paper's hyperparameters differ from the library's. Both have rollouts of 2,048 steps.
_SETTINGS = {"library's": {}, "paper's": {"learning_rate": 0.015, "ent_coef": 0.01}}


def ppo(case: str, settings: str, steps: int, seed: int) -> list[Result]:
    task, options = Task(partial(NetworkEnv, case), UNSCORED), _SETTINGS[settings]
    name = f"PPO, {settings} settings"
    return train_agent(name, PPO, task, steps, seed, policy="MlpPolicy", n_steps=2048 // COPIES, **options)


def _held_cost(case: str, quotas: Floats) -> Estimate:
    return score(Task(partial(NetworkEnv, case, quotas), UNSCORED), lambda seen: np.zeros((len(seen), len(quotas))))


def published_congo(case: str, seed: int) -> Result:
    """By the paper's procedure, which empties the queues after each round."""
    # A round's first point is the estimate after the rounds before it.
    points = as_published(Trial(case, "E", priced=True, seed=seed, rounds=ROUNDS + 1)).points
    curve = [_held_cost(case, points[ROUNDS * stage // STAGES][0]) for stage in range(1, STAGES + 1)]
    return Result("CONGO-E as published", ROUNDS * len(points[0]) * MEASUREMENT, curve)


def congo(name: str, case: str, steps: int, seed: int) -> Result:
    """In PPO's environment. Its probes, and its longest step, are as long as PPO's longest."""
    env = NetworkEnv(case)
    env.reset(seed=seed)
    learner = Congo(CASES[case].start, LOWER, UPPER, seed=seed, probe=LARGEST_CHANGE, gain=LARGEST_CHANGE, prior=1.0)
    curve = []
    for _ in range(STAGES):
        for _ in range(math.ceil(steps / STAGES)):
            *_, over, info = env.jump(learner.ask())
            learner.tell(info["cost"])
            if over:
                env.reset()
        curve.append(_held_cost(case, learner.x))
    return Result(name, env.seconds, curve)


def references(case: str) -> list[Result]:
    layout = CASES[case]
    rate, mix = layout.load(0)
    formula = jackson_optimum(queues(layout.size).demands(mix)[0], rate)
    return [
        Result("The starting quotas", 0, [_held_cost(case, layout.start)]),
        Result("Jackson's optimum", 0, [_held_cost(case, formula)]),
    ]


def main() -> None:
    flags = parser(__doc__, steps=16384)
    flags.add_argument("--cases", choices=_CASES, nargs="+", default=_CASES, help="how many queues")
    given = flags.parse_args()
    for case in given.cases:
        agents = [result for settings in _SETTINGS for result in ppo(case, settings, given.steps, given.seed)]
        steps = round(agents[0].seconds / MEASUREMENT)
        budgets = {"Congo": steps, "Congo, a tenth as long": steps // 10}
        descents = [congo(name, case, budget, given.seed) for name, budget in budgets.items()]
        print_results(case, [*descents, published_congo(case, given.seed), *agents, *references(case)])


if __name__ == "__main__":
    main()
