"""One target's books: one side for the time in which someone else set the count, and one for Trimtab's."""

from dataclasses import dataclass, field, replace
from operator import add
from typing import Literal, NamedTuple

from trimtab.control.handover.bands import LOWEST, UNKNOWN, Bands, band_of
from trimtab.control.handover.tally import Tally, measure, threshold_of, total, window_of
from trimtab.control.observation import Note, Signals, Workload
from trimtab.control.plan import TargetPlan
from trimtab.control.record import Record

MOST_BANDS = 32
LONG_AGO = 0.0
_NOTHING = Tally()

Owner = Literal["previous", "trimtab", "nobody"]


@dataclass(frozen=True)
class Side(Record):
    bands: Bands = field(default_factory=Bands)
    sized: float = 0.0
    """The replica-seconds of pods whose CPU request is known."""
    cores: float = 0.0
    """The core-seconds that those requested."""


class Request(NamedTuple):
    """The history that the previous autoscaler's side still lacks."""

    end: float
    misses_only: bool = False


@dataclass
class Ledger(Record):
    previous: Side = field(default_factory=Side)
    trimtab: Side = field(default_factory=Side)
    floor: int = LOWEST
    """Lower loads, unless they are zero, share this band on both sides."""
    ready_only: bool = False
    """Whether some of the previous side knows only the ready pods."""
    since: float | None = None
    """When Trimtab's side began."""
    first_own: float | None = None
    """When Trimtab first set the count, or LONG_AGO if that was before these books."""
    is_own_count: bool = False
    """Whether the count is still the one that Trimtab left."""
    metrics: int | None = None
    threshold: float = 0.0
    wanted: Request | None = None
    owner: Owner = "nobody"
    """Of the count since the last tick, and of the open window."""
    seen: tuple[float, float, float, float, float, float, float, float] = _NOTHING
    """The open window's tally, over the ticks with a known load."""
    unseen: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The first fields of that over its other ticks."""
    cpu_request: float | None = None

    def is_kept_for(self, plan: TargetPlan) -> bool:
        return self.metrics == plan.metrics_digest and self.threshold == threshold_of(plan)

    def book(
        self, plan: TargetPlan, workload: Workload, signals: Signals, use: float | None, now: float, elapsed: float
    ) -> None:
        """Takes in the time since the last tick."""
        if not self.is_kept_for(plan):
            self._change_terms(plan, workload, now)
        if self.owner == "nobody":
            return
        self.cpu_request = signals.cpu_request or self.cpu_request
        if tally := measure(plan, signals, workload.replicas, workload.ready, use, elapsed):
            self.seen = tuple(map(add, self.seen, tally))
        else:
            seconds, replicas, ready = self.unseen
            self.unseen = seconds + elapsed, replicas + workload.replicas * elapsed, ready + workload.ready * elapsed
        if self.seen[0] + self.unseen[0] + elapsed / 2 >= window_of(plan):
            self.close()

    def assign(self, plan: TargetPlan, workload: Workload, hands_off: Note | None, overruled: bool, now: float) -> None:
        """Notes whose the count is until the next tick."""
        owner: Owner = "nobody"
        if workload.conflict and workload.conflict.reason == "RivalAutoscaler":
            owner, self.is_own_count = "previous", False
        elif plan.mode == "Auto" and not hands_off:
            owner, self.is_own_count = "trimtab", True
            if self.since is None:
                self.since, self.first_own = now, now if self.first_own is None else self.first_own
        elif plan.mode == "Recommend" and not workload.conflict:
            # A count that Trimtab left behind is no other autoscaler's choice.
            self.is_own_count = self.is_own_count and not overruled
            owner = "nobody" if self.is_own_count or workload.set_by_trimtab else "previous"
        if owner != self.owner:
            self.close()
            self.owner = owner

    def interrupt(self) -> None:
        """The time until the next tick is on neither side."""
        self.close()
        self.owner = "nobody"

    def close(self) -> None:
        """Moves the open window into its band."""
        seen, unseen = Tally(*self.seen), Tally(*self.unseen)
        if not (seen.seconds or unseen.seconds):
            return
        self.seen, self.unseen = _NOTHING, (0.0, 0.0, 0.0)
        tally = total((seen, unseen)) if unseen.seconds else seen
        # Metrics often lapse just after a change of the count. Leaving those ticks out would bias the mean count.
        if seen.seconds >= unseen.seconds:
            load = seen.load / seen.seconds
            self.enter(self.owner, band_of(load), tally._replace(load=load * tally.seconds), self.cpu_request)
        else:
            self.enter(self.owner, UNKNOWN, tally, self.cpu_request)

    def enter(self, owner: Owner, band: int, tally: Tally, cpu_request: float | None) -> None:
        side, sized = self.trimtab if owner == "trimtab" else self.previous, tally.replicas if cpu_request else 0.0
        bands = side.bands.plus(max(band, self.floor) if band >= LOWEST else band, tally)
        side = Side(bands, side.sized + sized, side.cores + sized * (cpu_request or 0.0))
        self.previous, self.trimtab = (self.previous, side) if owner == "trimtab" else (side, self.trimtab)
        if len(side.bands.keys) > MOST_BANDS:
            # The lowest loads differ least in what they need.
            self.floor = side.bands.keys[-MOST_BANDS + sum(key < LOWEST for key in side.bands.keys)]
            self._replace_bands(*(each.bands.folded(self.floor) for each in (self.previous, self.trimtab)))

    def emptied(self) -> "Ledger":
        """Keeps only what stops Trimtab's own past from passing for another autoscaler's."""
        return Ledger(first_own=self.first_own, is_own_count=self.is_own_count)

    def keep_only_totals(self) -> None:
        """The previous side is left to be read from history again."""
        self.previous, self.wanted = Side(), Request(self.first_own) if self.first_own else None
        self.trimtab = replace(self.trimtab, bands=Bands.of({UNKNOWN: total(self.trimtab.bands.tallies().values())}))

    def _replace_bands(self, previous: Bands, trimtab: Bands) -> None:
        self.previous, self.trimtab = replace(self.previous, bands=previous), replace(self.trimtab, bands=trimtab)

    def _change_terms(self, plan: TargetPlan, workload: Workload, now: float) -> None:
        """Drops what was measured in another way, and asks history for the previous side of it."""
        self.interrupt()
        if self.first_own is None and workload.set_by_trimtab:
            self.first_own = LONG_AGO
        end = now if self.first_own is None else self.first_own
        if self.metrics != plan.metrics_digest:
            self.previous, self.trimtab, self.floor, self.ready_only, self.since = Side(), Side(), LOWEST, False, None
            self.wanted = None if end == LONG_AGO else Request(end)
        else:
            self._replace_bands(self.previous.bands.without_misses(), self.trimtab.bands.without_misses())
            if end != LONG_AGO and threshold_of(plan):
                self.wanted = self.wanted or Request(end, misses_only=True)
        self.metrics, self.threshold = plan.metrics_digest, threshold_of(plan)
