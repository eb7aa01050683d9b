"""Pod size and count together: what is chosen, in which order it is applied, and what goes wrong on the way."""

import json
from copy import deepcopy
from functools import cache, reduce
from itertools import pairwise

import pytest

from tests.builders import trimtab
from tests.cpu.threaded_pods import WORK, Pod, Pods
from trimtab.control.decide import decide
from trimtab.control.observation import Bound, Note
from trimtab.control.sizing.proof import uses_more_cores
from trimtab.control.sizing.state import Evidence
from trimtab.control.state import dump_state, load_state, resize_refused

HOUR, DAY = 60, 1440  # ticks


@cache
def _grown():
    pods = Pods(replicas={"scaleUp": {"podsPerMinute": 100}})
    pods.tick(4 * HOUR)
    assert pods.limits == [1000, 2000, 3000, 4000]
    return pods


def grown():
    return deepcopy(_grown())


def test_threaded_pods_grow_a_core_at_a_time_and_stay():
    pods = Pods()
    pods.tick(30)
    before = pods.cores
    pods.tick(8 * HOUR)
    assert pods.limits == [1000, 2000, 3000, 4000]
    assert [each.reason for each in pods.news] == ["TryingSize", "SizeChanged"] * 3
    assert pods.cores < 0.75 * before
    assert pods.fullest < 1
    assert "The maximum is 4" in pods.decided.why.message


def test_the_count_falls_only_after_the_proof_and_then_in_steps():
    pods = Pods()
    pods.until("TryingSize")
    counts = [len(pods.pods)]
    while not pods.tick().news:
        assert (pods.decided.limit, pods.decided.good) == (2000, 1000)
        assert len(pods.pods) >= counts[0] - 1
    counts += [len(pods.pods) for _ in range(25) if pods.tick()]
    assert counts[-1] < 0.45 * counts[0]
    assert all(after >= before / 1.15**2 - 1 for before, after in pairwise(counts))


@pytest.mark.parametrize(("threads", "limits"), [(1, [1000]), (2, [1000, 2000]), (3, [1000, 2000, 3000])])
def test_no_core_is_tried_that_the_process_has_no_thread_for(threads, limits):
    pods = Pods(threads=threads)
    assert "more would not help" in pods.tick(4 * HOUR).why.message
    assert pods.limits == limits


def test_a_single_thread_that_is_throttled_all_the_same_fails_its_trials_ever_more_rarely():
    pods = Pods(threads=1, interval="10m", cpu={"learning": {"window": "1h"}})
    pods.container = {"throttled": 0.2}
    assert "does not show" in pods.until("SizeKept").message
    pods.tick(4 * DAY // 10)
    # After one day, and after two more.
    assert pods.limits == [1000, *[2000, 1000] * 3]
    assert pods.fullest < 0.7


def test_cores_that_a_single_thread_cannot_use_are_given_back_in_steps():
    pods = Pods(limit=4000, threads=1)
    pods.tick(4 * HOUR)
    assert pods.limits[-1] == 1000
    assert all(0.75 * before <= after < before for before, after in pairwise(pods.limits))
    assert pods.fullest < 1


def test_a_release_that_loses_its_threads_gets_small_pods_back():
    pods = grown()
    pods.threads = 1
    pods.tick(8 * HOUR)
    assert pods.limits[-1] == 1000
    assert pods.use < 0.7


@pytest.mark.parametrize(
    ("settings", "limit"),
    [({"cpu": {"max": "2500m"}}, 2500), ({"replicas": {"min": 15}}, 2000)],
    ids=["the highest limit", "the minimum count"],
)
def test_growth_stops_at_a_bound(settings, limit):
    pods = Pods(**settings)
    pods.tick(4 * HOUR)
    assert pods.limits[-1] == max(pods.limits) == limit


def test_a_quota_that_has_no_room_for_a_trial_is_named():
    pods = Pods()
    pods.container = {"most": Bound(1000, Note("ResourceQuota", "The quota is spent."))}
    assert "The quota is spent." in pods.tick(2 * HOUR).why.message
    assert pods.limits == [1000]


def test_a_trial_that_one_node_has_no_room_for_is_withdrawn_at_the_full_count():
    pods = Pods()
    pods.pods[0].room = 1000
    assert "The node is full." in pods.until("SizeKept").message
    pods.tick(4 * HOUR)
    assert pods.limits == [1000, 2000, 1000]
    assert pods.fullest < 0.7


def test_a_trial_that_the_api_server_refuses_is_withdrawn():
    pods = Pods()
    pods.until("TryingSize")
    pods.state = resize_refused(pods.plan.cpu, pods.state, "web", 1000, Note("ResizeFailed", "Forbidden."))
    assert pods.tick().news == Note("SizeKept", "Pods keep 1000m, and not 2000m. Forbidden.")


def test_a_new_pod_that_cannot_be_raised_brings_the_count_up_at_once_and_the_limits_down_after():
    pods = grown()
    pods.pods[0] = Pod(1000, room=1000)
    assert pods.tick().news.reason == "PodLeftSmall"
    assert (len(pods.pods) >= 25, pods.asked) == (True, 4000)
    pods.tick()
    pods.fullest = 0.0
    pods.until("SizeChanged", 15)
    pods.tick(4 * HOUR)
    assert pods.limits[-1] == 1000
    assert pods.fullest < 1


def test_a_resize_that_was_deferred_for_a_moment_costs_no_size():
    pods = grown()
    pods.pods[0] = Pod(1000, room=1000)
    pods.tick()
    pods.pods[0] = Pod(4000)
    assert pods.tick().news.reason == "SizeKept"
    pods.tick(HOUR)
    assert pods.limits[-1] == 4000
    assert pods.cores < 32


def test_a_new_pod_that_is_ready_before_its_resize_changes_nothing():
    pods = grown()
    pods.pods.append(Pod(1000))
    pods.tick(HOUR)
    assert pods.limits == [1000, 2000, 3000, 4000]


def test_a_lower_maximum_gets_its_pods_first():
    pods = grown()
    pods.edit(cpu={"max": 1})
    pods.until("SizeChanged", 15)
    assert pods.limits[-1] == 1000
    assert pods.fullest < 1


def test_a_restart_soon_after_growth_goes_back_one_size():
    pods = grown()
    pods.container = {"restarts": 1}
    assert "out of memory" in pods.until("SizeChanged", 15).message
    pods.tick(4 * HOUR)
    assert pods.limits[-2:] == [4000, 3000]
    assert pods.fullest < 1


def test_pods_grow_without_a_trial_when_the_count_can_go_no_higher():
    pods = Pods(replicas={"max": 40})
    pods.tick(20)
    pods.rate = 420
    assert "at its maximum" in pods.until("SizeChanged", 10).message
    assert pods.use < 0.6


@pytest.mark.parametrize("obstacle", ["stalled", "conflict"])
def test_pods_grow_when_something_else_holds_the_count(obstacle):
    pods = Pods(count=30)
    pods.tick(20)
    pods.workload, pods.rate = {obstacle: Note("Held", "No pod can be added.")}, 15 * len(pods.pods)
    for _ in range(10):
        pods.tick()
        for pod in pods.pods[30:]:
            pod.starting = 5
    assert pods.limits[-1] >= 2000


def test_one_pod_that_stays_at_its_limit_is_relieved_but_not_at_once():
    pods = Pods(threads=1)
    pods.container = {"used": 1.0, "throttled": 0.9}
    assert pods.tick(8).limit == 1000
    assert pods.tick(8).limit == 2000


@pytest.mark.parametrize("objective", [{"latency": {"target": "0.6s"}}, {"weights": {}}], ids=["sized", "CONGO"])
def test_a_new_policy_does_not_cut_every_pod_to_the_smallest(objective):
    pods = Pods(limit=4000, count=7, objective=objective)
    pods.pods[0] = Pod(1000)
    assert pods.tick().limit == 4000


def test_a_recorded_raise_that_was_never_granted_is_not_the_size():
    pods = Pods()
    pods.pods, pods.recorded, pods.asked = [Pod(1000, room=1000) for _ in pods.pods], 3000, 3000
    assert pods.tick().good == 1000


def test_one_busy_sample_does_not_discard_limits_that_were_learned():
    pods = Pods(objective={"weights": {}}, count=4)
    pods.rate = 10
    pods.tick(30)
    pods.edit(objective={"latency": {"target": "0.6s"}})
    pods.signals, pods.container = {"cpu": 4.0}, {"used": 4.0}
    pods.tick()
    assert pods.state.cpu.windows


@pytest.mark.parametrize("is_replaced", [True, False])
def test_a_cut_for_one_small_pod_does_not_starve_the_others_at_the_maximum_count(is_replaced):
    pods = Pods(replicas={"max": 16})
    pods.tick(5 * HOUR)
    pods.pods[0] = Pod(1000, room=1000)
    assert 1000 < pods.tick(30).limit < 2500
    if is_replaced:
        pods.pods[0] = Pod(pods.asked)
    pods.rate = 400
    pods.tick(10)
    (limit,) = {pods.tick().limit for _ in range(HOUR)}
    assert 16 * limit / 1000 > 1.1 * 400 * WORK


def test_a_mistyped_maximum_that_is_corrected_costs_no_size():
    pods = grown()
    pods.edit(cpu={"max": "400m"})
    pods.tick()
    pods.edit(cpu={"max": 4})
    pods.tick(HOUR)
    assert pods.limits == [1000, 2000, 3000, 4000]


def test_pods_that_were_raised_during_a_pause_are_not_cut_on_resuming():
    pods = grown()
    pods.edit(mode="Paused", cpu={"max": 8})
    pods.tick(2)
    pods.pods = [Pod(8000) for _ in pods.pods]
    pods.edit(mode="Auto")
    assert pods.tick().limit == 8000


def test_a_raised_minimum_is_followed_after_a_trial_that_failed():
    pods = Pods(threads=1)
    pods.container = {"throttled": 0.3}
    pods.until("SizeKept")
    pods.edit(cpu={"min": 2, "max": 4})
    assert pods.tick(15).limit == 2000


def test_a_trial_does_not_outlast_a_gap_in_the_ticks():
    pods = Pods(limit=2000, threads=1)
    while pods.tick().limit == 2000:
        assert pods.ticks < 2 * HOUR
    pods.ticks += HOUR
    assert pods.tick().limit == 2000


def test_pods_that_cannot_be_read_are_left_alone_with_the_cause():
    pods, cause = grown(), Note("ResizeForbidden", "No.")
    seen = {"web": pods._observe()["web"]._replace(cpu=cause)}
    decision, _ = decide(pods.plan, pods.state, seen, 60.0 * (pods.ticks + 1))
    assert (decision["web"].cpu.write, decision["web"].cpu.hold) == (False, cause)


def test_a_larger_size_is_judged_only_on_enough_samples():
    def samples(count, error, drop):
        return reduce(lambda evidence, _: evidence.plus(error, drop), range(count), Evidence())

    baseline = samples(20, 0.0, 0.0)
    verdicts = [
        uses_more_cores(baseline, samples(count, error, 0.4)) for count, error in ((4, -0.4), (5, -0.4), (5, 0))
    ]
    assert verdicts == [None, True, False]


def test_a_raised_template_is_followed():
    pods = Pods(threads=1)
    pods.tick(10)
    pods.template = 3000
    assert pods.tick(4 * HOUR).limit == 3000


@pytest.mark.parametrize(
    "fault",
    [
        lambda pods: pods.signals.update(problem=Note("SourceUnreachable", "Prometheus is down.")),
        lambda pods: pods.container.update(restarts=1),
        lambda pods: pods.edit(mode="Paused"),
        lambda pods: setattr(pods, "threads", 0.5),
        lambda pods: (setattr(pods, "threads", 0.5), pods.container.update(throttled=0.0, age=1e4)),
        lambda pods: pods.signals.update(rejected=20.0),
        lambda pods: pods.workload.update(rolling_out=True),
        lambda pods: setattr(pods.pods[0], "starting", 5),
    ],
    ids=["no metrics", "a restart", "a pause", "slow", "slow with old samples", "rejections", "a rollout", "unready"],
)
def test_a_cut_on_trial_is_undone(fault):
    pods = Pods(limit=2000, threads=1)
    while pods.tick().limit == 2000:
        assert pods.ticks < 2 * HOUR
    assert pods.decided.good == 2000
    pods.container = {"throttled": None}
    fault(pods)
    pods.tick()
    assert pods.asked == 2000


def test_a_stored_state_decides_as_one_that_never_stopped():
    pods, twin = Pods(), Pods()
    for _ in range(2 * HOUR):
        twin.state = load_state(dump_state(twin.state))
        assert twin.tick() == pods.tick()
    assert len(pods.limits) > 2


def test_a_state_from_before_the_pods_grew_does_not_cut_them():
    pods = Pods()
    pods.until("TryingSize")
    old = pods.state
    pods.tick(30)
    pods.state = old
    assert pods.tick().limit == 2000


def test_a_settled_size_is_written_to_the_template():
    pods = Pods(cpu={"persistEvery": "1h"})
    assert {pods.decided.good for _ in range(5 * HOUR) if pods.tick().persist} == {4000}


@pytest.mark.parametrize(
    "settings",
    [{"objective": {"weights": {}}}, {"mode": "Recommend"}, {"replicas": {"min": 40, "max": 40}}],
    ids=["weights", "Recommend", "a fixed count"],
)
def test_other_policies_keep_limits_that_follow_the_load(settings):
    pods = Pods(**settings)
    pods.tick(20)
    assert pods.state.cpu.windows
    assert not pods.news


def test_a_service_that_has_become_small_is_handed_back():
    pods = Pods(interval="10m", cpu={"learning": {"window": "1h"}})
    pods.tick(3)
    assert pods.state.cpu is None
    pods.rate = 5
    pods.tick(DAY // 10)
    assert pods.state.cpu.windows


def test_the_command_finds_larger_pods_and_says_why():
    files = "examples/policies/pod-size.yaml", "--scenario", "examples/scenarios/one-core-pods.yaml"
    result = json.loads(trimtab("simulate", *files, "--json").stdout)["targets"]["search"]
    limits = result["learned"]["cpu_limits"]
    assert result["slow_share"] < 0.05
    # One-core pods meet this target at about half their limit, which takes 40 cores.
    assert 20 < result["mean_cores"] < 30
    assert all(before["cores"] < after["cores"] for before, after in pairwise(limits))
    assert all("fewer cores" in each["message"] for each in limits[1:])
