import math
from dataclasses import replace
from functools import cache

import pytest

from benchmarks.incident_cases import DURATION, END, FUTILE, SHORTAGES, START, Incident, course_of, plan_for
from benchmarks.replica_cases import weights
from tests.builders import run as run_whole
from trimtab.control.state import dump_state, load_state
from trimtab_sim.cluster.world import REJECTED

WITH_AND_WITHOUT_CPU = pytest.mark.parametrize("shows_cpu", [True, False], ids=["CPU", "no CPU"])
PRESETS = pytest.mark.parametrize("preset", ["istio", "envoy"])


def course(incident, preset, shows_cpu=True, **policy):
    plan = plan_for(preset, **policy)
    return course_of(plan, incident.setup(plan, shows_cpu), seed=0)


@cache
def needed(times_the_traffic):
    """Replicas that the load keeps 70% busy, or those that a healthy run has if that is more."""
    healthy = course(Incident({}, traffic=times_the_traffic), "envoy").counts_between(END - 300, END)
    return max(*healthy, math.ceil(5 * times_the_traffic / 0.7))


def reasons(run, start, end):
    notes = (each.scaling_ineffective for each in run.progress[run.at(start) : run.at(end)])
    return {note and note.reason for note in notes}


@PRESETS
@WITH_AND_WITHOUT_CPU
@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("saturated database", "NoGainFromReplicas"),
        ("flood of 429s", "QuickAnswers"),
        ("flood of 404s", "QuickAnswers"),
        ("websockets", "NoGainFromReplicas"),
    ],
)
def test_replicas_that_do_not_help_are_not_added_and_nothing_is_learned(name, reason, preset, shows_cpu):
    run = course(FUTILE[name], preset, shows_cpu)
    assert max(run.counts_between(START, DURATION)) <= 2 * needed(1)
    assert max(run.counts_between(END + 600, DURATION)) <= needed(1) + 1
    assert reasons(run, START + 600, END) == {reason}
    assert reasons(run, 0, START) == reasons(run, END + 600, DURATION) == {None}
    before, after = run.progress[run.at(START)], run.progress[run.at(END + 300)]
    assert after.capacity.most == pytest.approx(before.capacity.most, rel=0.1)
    assert after.service_seconds == pytest.approx(before.service_seconds, rel=0.1)


@PRESETS
@WITH_AND_WITHOUT_CPU
def test_replicas_that_help_only_up_to_a_point_stay_and_those_beyond_it_go(preset, shows_cpu):
    run = course(FUTILE["slow and saturated database"], preset, shows_cpu)
    slowed = 1.4 / 0.5  # a request holds its slot that much longer, even before the database queues
    assert max(run.counts_between(START, DURATION)) <= 2 * slowed * needed(1)
    assert 32 * 1.4 / 4 <= run.counts[run.at(END - 60)] + 1 <= slowed * needed(1)
    assert reasons(run, START + 900, END) == {"NoGainFromReplicas"}


@WITH_AND_WITHOUT_CPU
def test_the_same_holds_under_weights(shows_cpu):
    run = course(FUTILE["saturated database"], "envoy", shows_cpu, objective=weights(10))
    usual = max(run.counts_between(START - 600, START))
    assert max(run.counts_between(START, DURATION)) <= 2 * usual
    assert max(run.counts_between(START + 600, END)) <= usual + 1


@PRESETS
@WITH_AND_WITHOUT_CPU
def test_pods_that_pinned_clients_never_reach_go_again(preset, shows_cpu):
    run = course(FUTILE["pinned connections"], preset, shows_cpu)
    # Pods that clients favour need more replicas than the others, so the need is twice this run's own count.
    for_the_load = 2 * run.counts[run.at(START)]
    assert max(run.counts_between(START, DURATION)) <= 2 * for_the_load
    assert max(run.counts_between(START + 600, END)) <= for_the_load
    assert reasons(run, START + 600, END) == {"NoGainFromReplicas"}


@PRESETS
@WITH_AND_WITHOUT_CPU
def test_a_retry_storm_is_bounded_and_ends_with_its_cause(preset, shows_cpu):
    run = course(FUTILE["saturated database, with retries"], preset, shows_cpu)
    # Idle pods show that the new requests are retries. Without that, all four attempts count as offered.
    usual = max(needed(1), run.counts[run.at(START)])
    assert max(run.counts_between(START, END)) <= 2 * usual * (1 if shows_cpu else 4)
    assert max(run.counts_between(END, DURATION)) <= 2 * usual * 4
    assert max(run.counts_between(END + 600, DURATION)) <= usual + 1
    assert run.outcome.between(END + 300).per_request(REJECTED) < 1e-3


@PRESETS
@WITH_AND_WITHOUT_CPU
@pytest.mark.parametrize("name", [name for name in SHORTAGES if "fifth" not in name])
def test_a_real_shortage_is_answered_at_once(name, preset, shows_cpu):
    run = course(SHORTAGES[name], preset, shows_cpu)
    assert run.seconds_until(SHORTAGES[name].demand) <= 45
    assert reasons(run, 0, DURATION) == {None}
    assert run.outcome.between(START + 600, END).per_request(REJECTED) < 0.06  # some are refused by chance


@pytest.mark.parametrize("preset", ["istio", "envoy", "opentelemetry", "vllm"])
@WITH_AND_WITHOUT_CPU
def test_a_far_slower_release_is_followed_step_by_step_and_never_called_futile(preset, shows_cpu):
    run = course(SHORTAGES["release a fifth as fast"], preset, shows_cpu)
    assert run.seconds_until(25) <= 240
    assert reasons(run, 0, DURATION) == {None}
    assert not run.outcome.between(START + 600).total(REJECTED)


@pytest.mark.parametrize("preset", ["linkerd", "envoy", "vllm"])
def test_clients_that_give_up_unseen_are_not_taken_for_a_lull(preset):
    run = course(Incident({"clients": {"timeout": "5s", "retries": 1}}, traffic=3), preset)
    assert run.outcome.between(START + 600, END).per_request(REJECTED) < 0.005


@WITH_AND_WITHOUT_CPU
@pytest.mark.parametrize("name", ["release half as fast", "release a fifth as fast"])
def test_a_slower_release_is_not_called_futile_on_a_few_slow_scrapes(name, shows_cpu):
    seldom = SHORTAGES[name]._replace(scenario=SHORTAGES[name].scenario | {"scrape": {"interval": "60s"}})
    run = course(seldom, "envoy", shows_cpu)
    assert reasons(run, 0, DURATION) == {None}
    assert min(run.counts_between(START + 600, END)) >= seldom.demand


def test_an_incident_is_remembered_across_a_restart():
    plan = plan_for("envoy")
    setup = FUTILE["saturated database"].setup(plan, shows_cpu=True)
    state = run_whole(plan, replace(setup, traffic=setup.traffic.first(START + 900))).state
    assert state.targets["web"].futile
    assert load_state(dump_state(state)) == state
