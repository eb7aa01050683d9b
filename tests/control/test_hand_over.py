"""The books of the hand-over, against answers worked out by hand."""

import json
import math

import pytest

from tests.builders import plan_with
from tests.control.golden_state import FOLDER
from tests.control.harness import DOWN, WITH_WAKE, Harness, calm
from trimtab.control.handover.baseline import Past, adopt, baseline_of
from trimtab.control.handover.comparison import compare
from trimtab.control.handover.ledger import LONG_AGO, MOST_BANDS, Request
from trimtab.control.observation import Histogram, Note, Signals, Workload
from trimtab.control.state import dump_state, load_state, new_state
from trimtab.errors import InputError
from trimtab_sim.traffic import MONDAY

HOUR, TICKS_PER_HOUR = 3600, 240
HPA = Note("RivalAutoscaler", "An HPA.")
WITHIN_5S = {"latency": {"target": "5s"}}


def buckets(rate, slow):
    """A share `slow` takes over 5 s, and a quarter of that over 10 s."""
    return Histogram((5.0, 10.0, math.inf), (rate * (1 - slow), rate * (1 - slow / 4), rate))


def served(rate, slow=0.0, **others):
    return calm(rate, latency_buckets=buckets(rate, slow), **others)


class Story(Harness):
    """The counts are scripted, whoever is in charge, so that the answers are known."""

    def __init__(self, **policy):
        self.policy = {"objective": WITHIN_5S} | policy
        super().__init__(1, **self.policy)

    def spend(self, mode, hours, replicas, signals, **facts):
        self.plan = plan_with(mode, **self.policy)
        for _ in range(round(hours * TICKS_PER_HOUR)):
            if mode == "Auto" and (known := self.state.targets.get("web")):
                known.guard.expected = replicas  # as if it were Trimtab's own choice
            self.tick(signals, workload=Workload(replicas, **{"ready": replicas} | facts))

    def stage(self, mode, hours, replicas, signals, **facts):
        """After a gap, and with the tick that opens the first span, so that the hours are exact."""
        self.now += HOUR
        self.spend(mode, hours + 1 / TICKS_PER_HOUR, replicas, signals, **facts)

    @property
    def ledger(self):
        return self.state.targets["web"].ledger

    @property
    def shown(self):
        return compare(self.plan.targets["web"], self.ledger)


def handed_over(**policy):
    web = Story(**policy)
    web.stage("Recommend", 2, 10, served(4, 0.04))
    web.stage("Auto", 1, 6, served(4, 0.02))
    return web


def test_the_earlier_bands_are_weighted_by_the_time_and_the_requests_since():
    web = Story()
    web.stage("Recommend", 3, 5, served(2, 0.01, latency=2.0))
    web.stage("Recommend", 1, 20, served(8, 0.10, latency=3.0))
    web.stage("Auto", 1, 4, served(2, 0.02, latency=2.5))
    began = web.now - HOUR - 15
    web.stage("Auto", 2, 12, served(8, 0.05, latency=2.5), ready=9)
    web.stage("Auto", 1, 50, served(40, 0.5, latency=2.5))  # a load that the other never met
    shown, like = web.shown, web.shown.like_load
    assert (shown.since, shown.seconds, shown.baseline_seconds) == (began, 4 * HOUR, 4 * HOUR)
    assert shown.total == pytest.approx((78 * HOUR, (0.04 + 0.8 + 20) / 58, 2.5))
    assert like.trimtab == pytest.approx((28 * HOUR, (0.04 + 0.8) / 18, 2.5))
    assert like.previous == pytest.approx((45 * HOUR, (0.02 + 1.6) / 18, (4 + 48) / 18))
    assert (like.share, like.saved) == pytest.approx((0.75, 17 / 45))


def test_more_load_within_a_band_is_not_held_against_trimtab():
    web = Story()
    for rate in (8, 9):
        web.stage("Recommend", 1, 10 * rate, served(rate))
    web.stage("Auto", 1, 84, served(8.4))
    assert web.shown.like_load.saved == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize(
    ("before", "since", "rate", "reason"),
    [(2, 0, 4, "NotHandedOver"), (0.9, 2, 4, "NoBaseline"), (2, 0.9, 4, "TooEarly"), (2, 2, 5, "UnlikeLoad")],
)
def test_too_little_evidence_gives_a_reason_and_no_figure(before, since, rate, reason):
    web = Story()
    web.stage("Recommend", before, 10, served(4))
    if since:
        web.stage("Auto", since, 6, served(rate))
    assert (web.shown.note.reason, web.shown.like_load) == (reason, None)
    assert (web.shown.total.replica_seconds if web.shown.total else 0) == pytest.approx(6 * since * HOUR)


def test_a_load_that_the_other_met_only_for_a_moment_is_not_compared():
    web = handed_over()
    web.stage("Recommend", 1 / 6, 90, served(40), conflict=HPA)
    web.stage("Auto", 1, 50, served(40))
    assert web.shown.like_load.share == 0.5


@pytest.mark.parametrize("missing", [DOWN, Signals(), served(4, 1.0, problem=DOWN.problem)])
def test_time_without_metrics_costs_replicas_but_is_not_compared(missing):
    web = handed_over()
    web.stage("Recommend", 1, 30, missing, conflict=HPA)
    web.stage("Auto", 1, 20, missing)
    assert (web.shown.baseline_seconds, web.shown.total[:2]) == (2 * HOUR, pytest.approx((26 * HOUR, 0.02)))
    assert (web.shown.like_load.share, web.shown.like_load.saved) == pytest.approx((0.5, 0.4))


def test_a_short_lapse_neither_lowers_a_windows_load_nor_hides_its_replicas():
    web = Story()
    web.stage("Recommend", 1, 10, served(4))
    web.stage("Auto", 0, 4, served(4))
    for _ in range(12):
        web.spend("Auto", 1 / 16, 4, served(4))
        web.spend("Auto", 1 / 48, 8, DOWN)
    assert (web.shown.like_load.share, web.shown.like_load.saved) == pytest.approx((1, 0.5))


def test_missing_buckets_are_not_quick_requests():
    web = Story()
    web.stage("Recommend", 1, 10, calm(4))
    web.stage("Auto", 1, 6, served(4, 0.02))
    assert (web.shown.like_load.previous.missed_share, web.shown.total.missed_share) == (None, pytest.approx(0.02))


@pytest.mark.parametrize(("timed", "missed"), [(4, 0.25), (3, 0.25 + 0.075)])
def test_refusals_are_misses_whether_or_not_the_proxy_times_them(timed, missed):
    web = Story()
    web.stage("Auto", 1, 6, calm(4, rejected=1.0, latency_buckets=buckets(timed, 0.1)))
    assert web.shown.total.missed_share == pytest.approx(missed)


def test_a_target_between_bounds_is_interpolated_alike_on_both_sides():
    like = handed_over(objective={"latency": {"target": "7500ms"}}).shown.like_load
    assert (like.previous.missed_share, like.trimtab.missed_share) == pytest.approx((0.02, 0.01))


def test_weights_have_a_mean_latency_and_no_misses():
    assert handed_over(objective={"weights": {}}).shown.like_load.previous == pytest.approx((10 * HOUR, None, 2.0))


def test_under_a_ceiling_the_load_is_cpu_use_and_the_misses_are_time():
    web = Story(metrics={"preset": "cpu"}, objective=None)
    use = Signals(cpu=4.0, cpu_request=1.0)
    web.stage("Recommend", 1, 8, use)
    web.stage("Auto", 1.5, 6, use)
    web.stage("Auto", 0.5, 6, use, ready=4)
    assert web.shown.like_load[1:3] == (pytest.approx((12 * HOUR, 0.25, None)), pytest.approx((16 * HOUR, 0, None)))


def test_a_model_server_is_judged_by_its_first_token():
    web = Story(metrics={"preset": "vllm"}, objective={"timeToFirstToken": {"target": "5s"}})
    web.stage("Auto", 1, 6, served(4, 0.9, first_token=0.5, first_token_buckets=buckets(4, 0.03)))
    assert web.shown.total == pytest.approx((6 * HOUR, 0.03, 0.5))


def test_idle_time_at_zero_is_compared_although_the_series_are_missing():
    web = Story(metrics=WITH_WAKE, min=0)
    web.stage("Recommend", 1, 2, served(0, wake=0.0))
    web.stage("Auto", 1, 0, DOWN._replace(wake=0.0), scaled_to_zero=True)
    assert web.shown.like_load == (1, (0, None, None), (2 * HOUR, None, None), 1)


def test_a_hand_over_without_a_gap_loses_no_time():
    web = Story()
    web.spend("Auto", 1.1, 10, served(4), conflict=HPA)
    web.spend("Auto", 1, 6, served(4))
    assert (web.shown.baseline_seconds, web.shown.seconds) == (3960, HOUR - 15)


@pytest.mark.parametrize(
    ("mode", "replicas", "facts"),
    [
        ("Paused", 30, {}),
        ("Auto", 0, {}),  # someone else's zero
        ("Auto", 30, {"conflict": Note("RivalPolicy", "An older one.")}),
        ("Recommend", 30, {"conflict": Note("RivalPolicy", "An older one.")}),
        ("Recommend", 30, {"set_by_trimtab": True}),
    ],
)
def test_time_that_is_neither_ones_counts_on_neither_side(mode, replicas, facts):
    web = handed_over()
    before = web.shown
    web.stage(mode, 1, replicas, served(4), **facts)
    assert web.shown == before


def test_after_going_back_the_count_that_trimtab_left_is_nobodys_and_both_sides_then_go_on():
    web = handed_over()
    since, left = web.shown.since, web.state.targets["web"].guard.expected
    web.stage("Recommend", 1, left, served(4))
    assert web.shown.baseline_seconds == 2 * HOUR
    web.stage("Recommend", 2, 14, served(4))
    web.stage("Auto", 1, 12, served(4))
    assert (web.shown.since, web.shown.seconds, web.shown.like_load.saved) == (
        since,
        2 * HOUR,
        pytest.approx(1 - 9 / 12),
    )


def test_a_restart_keeps_the_books_and_does_not_count_the_outage():
    web = handed_over()
    web.spend("Auto", 0.025, 6, served(4, 0.02))
    before = web.shown
    web.restart(after=HOUR)
    assert web.shown == before
    web.spend("Auto", 1 + 1 / TICKS_PER_HOUR, 6, served(4, 0.02))
    assert web.shown.seconds == before.seconds + HOUR


def test_a_new_percentile_or_wake_query_changes_nothing():
    web = handed_over()
    web.policy |= {"objective": {"latency": {"target": "5s", "percentile": 90}}, "metrics": WITH_WAKE}
    web.stage("Auto", 1, 6, served(4, 0.02))
    assert web.shown.like_load.previous[:2] == pytest.approx((20 * HOUR, 0.04))


def past_of(hours, replicas, signals, end=MONDAY, step=300, **others):
    times = [end - step * index for index in range(hours * HOUR // step)]
    history = [(when, signals._replace(latency_buckets=None)) for when in times]
    known = dict.fromkeys(times if replicas is not None else (), replicas)
    return Past(history, known, dict.fromkeys(times, signals.latency_buckets), **others)


def read_history(web, past, request=None):
    adopt(web.ledger, baseline_of(web.plan.targets["web"], past, web.ledger.wanted.end, request))


def test_a_new_target_keeps_the_replicas_and_takes_the_earlier_misses_from_history_again():
    web = handed_over()
    read_history(web, Past([], {}, {}))
    web.policy["objective"] = {"latency": {"target": "10s"}}
    web.stage("Auto", 1, 6, served(4, 0.02))
    assert web.shown.total[:2] == pytest.approx((12 * HOUR, 0.005))
    assert web.shown.like_load.previous[:2] == pytest.approx((20 * HOUR, None))
    assert web.ledger.wanted == Request(web.shown.since, misses_only=True)
    read_history(web, past_of(2, 99, served(4, 0.04)))
    assert web.shown.like_load.previous[:2] == pytest.approx((20 * HOUR, 0.01))


@pytest.mark.parametrize(
    "change", [{"metrics": {"preset": "istio"}}, {"metrics": {"preset": "cpu"}, "objective": None}]
)
def test_other_metrics_start_the_books_again_with_the_history_from_before_the_first_hand_over(change):
    web = handed_over()
    first = web.shown.since
    web.policy |= change
    web.stage("Auto", 1, 7, served(4), set_by_trimtab=True)
    assert (web.shown.baseline_seconds, web.shown.total.replica_seconds) == (0, 7 * HOUR)
    assert web.ledger.wanted == Request(first)


def test_a_reset_discards_the_books():
    web = handed_over()
    web.policy["learning"] = {"reset": "again"}
    web.stage("Auto", 1, 7, served(4))
    assert (web.shown.baseline_seconds, web.shown.seconds) == (0, HOUR)


@pytest.mark.parametrize(("cores", "reason", "saved"), [(0.52, "Compared", 0.5), (1.0, "PodSizeChanged", None)])
def test_larger_pods_are_no_saving(cores, reason, saved):
    web = Story()
    web.stage("Recommend", 1, 10, served(4, cpu_request=0.5))
    web.stage("Auto", 1, 5, served(4, cpu_request=cores))
    assert (web.shown.note.reason, web.shown.like_load.saved) == (reason, saved)


def test_a_policy_that_starts_in_auto_has_a_baseline_from_history():
    web = Story()
    web.stage("Auto", 1, 6, served(4, 0.02), ready=5)
    assert web.ledger.wanted == Request(web.shown.since)
    read_history(web, past_of(2, 10, served(4, 0.04, pods=9.0)))
    assert (web.shown.like_load.previous, web.shown.like_load.saved) == (
        pytest.approx((10 * HOUR, 0.04, 2)),
        pytest.approx(0.4),
    )
    assert web.ledger.wanted is None


def test_a_history_of_ready_pods_is_compared_with_ready_pods():
    web = Story()
    web.stage("Auto", 1, 6, served(4), ready=5)
    read_history(web, past_of(2, None, served(4, pods=8.0)))
    assert (web.shown.like_load.saved, web.shown.total.replica_seconds) == (3 / 8, 6 * HOUR)
    assert "ready pods" in web.shown.note.message


def test_history_leaves_out_gaps_and_trimtabs_own_times_but_not_a_scale_to_zero():
    past = past_of(3, 10, served(4), own=[MONDAY - 300 * index for index in range(12)])
    past.replicas.update({MONDAY - 3 * HOUR: 0, MONDAY - 4 * HOUR: 10})
    del past.replicas[MONDAY - 2 * HOUR]
    bands = baseline_of(Story().plan.targets["web"], past, MONDAY, None).bands
    assert sorted(each[:2] for each in bands.values()) == [(300, 0), (23 * 300, 23 * 3000)]


def test_history_is_judged_only_where_its_refusals_are_known():
    past = past_of(2, 10, served(4, rejected=None))
    past.history[0] = MONDAY, calm(4, rejected=1.0)
    (band,) = baseline_of(Story().plan.targets["web"], past, MONDAY, None).bands.values()
    assert (band.seconds, band.missed / band.judged) == (2 * HOUR, 0.25)


def test_minutes_of_cpu_history_are_judged_singly_and_banded_together():
    past = past_of(1, 5, Signals(cpu=3.75, pods=5.0), step=60)
    past.history[::5] = [(when, signals._replace(cpu=5.0)) for when, signals in past.history[::5]]
    (band,) = baseline_of(plan_with(metrics={"preset": "cpu"}).targets["web"], past, MONDAY, 1.0).bands.values()
    assert (band.load / band.seconds, band.missed / band.judged) == (4, 0.2)


def test_after_lost_state_trimtabs_own_past_is_not_asked_for():
    web = handed_over()
    web.state = new_state(0)
    web.stage("Auto", 1, 6, served(4), set_by_trimtab=True)
    assert (web.ledger.wanted, web.shown.note.reason) == (None, "NoBaseline")
    assert "History is not used" in web.shown.note.message


@pytest.mark.parametrize(("recommended", "first_own"), [(None, LONG_AGO), (3, None)])
def test_version_1_may_use_history_only_if_it_was_recommending(recommended, first_own):
    old = json.loads((FOLDER / "state-v1.json").read_text())
    old["targets"]["web"]["recommended"] = recommended
    web = Story()
    web.state = load_state(json.dumps(old))
    web.stage("Recommend", 0, 3, served(4))
    assert (web.ledger.first_own, web.ledger.wanted is None) == (first_own, first_own == LONG_AGO)


def test_the_bands_are_bounded_and_folding_them_loses_no_time():
    web = Story()
    for mode, replicas in (("Recommend", 10), ("Auto", 5)):
        for band in range(45):
            web.stage(mode, 0.25, replicas, served(2 ** (band / 5)))
    assert len(web.ledger.previous.bands.keys) == len(web.ledger.trimtab.bands.keys) == MOST_BANDS
    assert (web.shown.seconds, web.shown.like_load.share, web.shown.like_load.saved) == (45 * 900, 1, 0.5)
    assert len(json.dumps(json.loads(dump_state(web.state))["targets"]["web"]["ledger"])) < 3600


def test_damaged_bands_are_named():
    stored = json.loads(dump_state(handed_over().state))
    stored["targets"]["web"]["ledger"]["previous"]["bands"]["keys"].append(99)
    with pytest.raises(InputError, match=r"damaged at targets\.web\.ledger\.previous\.bands"):
        load_state(json.dumps(stored))
