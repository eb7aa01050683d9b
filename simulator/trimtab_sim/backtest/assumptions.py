"""What a comparison takes for granted, in sentences."""

import math

from trimtab.control.plan import TargetPlan
from trimtab.policy.units import spell_seconds
from trimtab_sim.backtest.compare import Comparison
from trimtab_sim.cluster.setup import Setup
from trimtab_sim.cluster.world import SECONDS
from trimtab_sim.peers.hpa import Hpa
from trimtab_sim.sampling import DETERMINISTIC, DISTRIBUTIONS, Sampler

_QUEUES = (
    "waits in one first-come queue for all the pods",
    "waits in the queue of a pod that is chosen at random",
    "waits in the queue of the next pod in turn",
    "waits in the queue of the less busy of two pods",
    "waits in the queue of the pod that its connection is pinned to",
)
_IN_HINDSIGHT = (
    " The tuned peers are given the settings that turned out best for this very traffic, which nobody knows beforehand."
)
_HPA_GROWS_ABOVE = Hpa().utilisation * (1 + Hpa().tolerance)
_FIRST_TOKEN = "Every latency here is the time to the first token. The server is a model of vLLM, not a measurement."


def _spell_sampler(sampler: Sampler) -> str:
    mean = spell_seconds(sampler.mean)
    return mean if sampler.kind == DETERMINISTIC else f"{mean} on average ({DISTRIBUTIONS[sampler.kind]})"


def spell_service(setup: Setup) -> str:
    if not setup.model_server:
        waits = f" and then waits for {_spell_sampler(setup.wait)}" if setup.wait.mean else ""
        return f"{_spell_sampler(setup.service)}{' of CPU' * (setup.cores < math.inf)}{waits}"
    prompt, generated = setup.model_server.lengths.mean(axis=0)
    return f"{spell_seconds(setup.service.mean)} alone, for {prompt:,.0f} prompt and {generated:,.0f} generated tokens"


def _about_zero(comparison: Comparison) -> list[str]:
    setup = comparison.setup
    if setup.least > comparison.plan.replicas.min:
        return ["replicas.min is 0, but with no wake query Trimtab keeps one replica, so every controller does."]
    if not setup.least and setup.patience < setup.startup.mean + setup.scrape_interval + comparison.plan.interval:
        return ["A request that finds no replica may give up before one starts. If yours wait longer, raise patience."]
    return []


def _about_the_work(comparison: Comparison) -> list[str]:
    setup, span = comparison.setup, spell_seconds(comparison.run.outcome.total(SECONDS))
    learning = f" The first {spell_seconds(setup.learning)} only teach, and count in no figure." * bool(setup.learning)
    request = f"{setup.cpu_request:g} cores" if setup.cpu_request else "what a fully busy pod uses"
    if not setup.has_requests:
        return [
            f"The CPU use of {span} is replayed by the minute, at random times within each. Every controller meets the"
            f" same.{learning}",
            f"A pod requests {setup.cpu_request:g} cores, and may use {setup.cpu_busy:g}. All of the use is taken to be"
            " work that other pods could do, and none to have been held back by a limit.",
        ]
    return [
        f"{comparison.run.outcome.requests:,} requests over {span} arrive at random within each interval of the"
        f" traffic. Every controller meets the same ones.{learning}",
        f"A request takes {spell_service(setup)}, {_QUEUES[setup.balancer]}, and gives up after"
        f" {spell_seconds(setup.patience)} there.",
        f"A pod can serve at most {setup.capacity:.3g} requests/s. "
        + (_FIRST_TOKEN if setup.books_first_token else f"The HPA on CPU takes its request to be {request}."),
        *_about_a_blind_hpa(setup),
    ]


def _about_a_blind_hpa(setup: Setup) -> list[str]:
    share = (setup.full * setup.cpu_per_slot + setup.cpu_idle) / setup.cpu_request_at(setup.cores)
    if setup.model_server or share > _HPA_GROWS_ABOVE:
        return []
    return [
        f"A fully busy pod uses only {share:.0%} of its CPU request here, so an HPA at 70% CPU never scales up. If your"
        " pods can use more, disregard that HPA's figures."
    ]


def _about_cost(plan: TargetPlan) -> str:
    if plan.allowed_misses:
        objective = "keep the ceiling, from each scrape to the next" if plan.ceiling else "meet the latency target"
        return f"Cost is the mean number of replicas. A tuned peer has the cheapest settings that {objective}."
    weights = ", ".join(f"{name} {value:g}" for name, value in plan.prices._asdict().items())
    return f"Cost is per second, in replicas, with the weights {weights}."


def _about_the_method(comparison: Comparison) -> list[str]:
    if comparison.setup.flow:
        return [
            "For speed, requests are a fluid. That can be off by a few percent, and by a tenth in Trimtab's favour when"
            " bursts meet few requests a second. --exact replays them one by one."
        ]
    return ["For speed, the peers were tuned on a fluid, and then adjusted."] * bool(comparison.searched.setup.flow)


def _at_once(setup: Setup) -> str:
    shares = f" on {setup.cores:g} core{'s' * (setup.cores != 1)}" * (setup.cores < math.inf)
    slows = f", each slowing the others by {setup.crowding:.1%}," if setup.crowding else ""
    return f"serves {setup.concurrency} at once{shares}{slows} and " * setup.has_requests


def _about_what_ran(comparison: Comparison) -> list[str]:
    if not comparison.actual:
        return []
    if not (evidence := comparison.evidence):
        return ["What really ran is judged by each minute's mean, which hides shorter times over the ceiling."]
    return [
        f"The service below is the best fit to two thirds of the history, of {len(evidence.fit.plausible):,} that fit"
        " about as well. The interval covers them all.",
        "What really ran is measured, not simulated. Its percentiles are interpolated between the histogram's bounds,"
        " and its wait is the mean latency beyond the fitted service time.",
    ]


def assumptions(comparison: Comparison) -> list[str]:
    setup, plan = comparison.setup, comparison.plan
    seen = (
        "only CPU use. The HPA has metrics-server's samples, each 15s."
        if plan.ceiling
        else f"what the policy's metrics provide: {', '.join(sorted(plan.signals))}{', and CPU use' * setup.shows_cpu}."
        " Knative has its own samples, each second."
    )
    return [
        *_about_what_ran(comparison),
        *_about_the_work(comparison),
        f"A replica {_at_once(setup)}starts in {_spell_sampler(setup.startup)}. There are"
        f" {setup.least} to {setup.most}, and nodes are never short."
        + (" Schedules are left out, for every controller." if plan.replicas.schedules else ""),
        *_about_zero(comparison),
        f"Prometheus scrapes every {spell_seconds(setup.scrape_interval)}, and a sample is"
        f" {spell_seconds(setup.scrape_lag)} old when it is read. Trimtab sees {seen}",
        "Trimtab starts with no history and its learning is counted." + _IN_HINDSIGHT * bool(comparison.peers),
        _about_cost(plan),
        *_about_the_method(comparison),
    ]
