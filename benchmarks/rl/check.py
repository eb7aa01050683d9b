"""Holds both environments to Gymnasium's checker, and the chain's to the exact solver."""

import math

from gymnasium.utils.env_checker import check_env

from benchmarks.rl.chain_env import LARGEST_CHANGE, START, Case, ChainEnv
from benchmarks.rl.network_env import NetworkEnv
from trimtab_sim.network.layouts import CASES
from trimtab_sim.papers.chain.exact import Sweep


def check_scaling(case: Case) -> None:
    """Under random actions, no request may be lost: the mean of busy servers must stay at the offered load."""
    env, busy = ChainEnv(case), []
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(5000):
        before, change = env.system.servers, int(env.action_space.sample()) - LARGEST_CHANGE
        whole = env.system.scale(change, env.np_random)
        state = env.system.snapshot()
        assert whole == (env.system.servers == before + change)
        assert min(state) >= 0
        assert state.mean_blocked <= state.mean_starting
        busy.append(env.system.hold(START, case.window).mean_busy)
    assert math.isclose(sum(busy) / len(busy), case.rate / env.platform.service_rate, rel_tol=0.01)


def check_cost(case: Case) -> None:
    env = ChainEnv(case)
    env.reset(seed=0)
    simulated = env.weights.cost(env.platform, env.system.hold(START, 1e6))
    assert math.isclose(simulated, Sweep(env.platform, env.weights).cost(START), rel_tol=0.02)


def main() -> None:
    cases = Case("exponential", 5.0, 30.0), Case("Pareto", 15.0, 30.0)
    chains = [ChainEnv(case, reward) for case in cases for reward in ("own", "cost")]
    for env in (*chains, *map(NetworkEnv, CASES)):
        check_env(env, skip_render_check=True)  # neither draws anything
    for case in cases:
        check_scaling(case)
    check_cost(cases[0])
    print("All checks passed.")


if __name__ == "__main__":
    main()
