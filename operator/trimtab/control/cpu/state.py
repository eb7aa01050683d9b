"""What the controller remembers about CPU limits."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

from trimtab.control.budget import ErrorBudget
from trimtab.control.cpu.plan import ServicePlan
from trimtab.control.observation import Bound, Container, Note, Signals, Workload
from trimtab.control.record import Record
from trimtab.learn.descent import Vector


class Sums(NamedTuple):
    """One service's integrals over the window under way. A signal that can be missing has its own seconds."""

    used: float = 0.0
    throttled: float = 0.0
    throttled_seconds: float = 0.0
    queue: float = 0.0
    queue_seconds: float = 0.0


@dataclass
class ServiceState(Record):
    limit: int
    """The one that was last asked for."""
    good: int
    recommended: int
    """What the learner wants, before the bound on a cut and without a probe."""
    identity: str = ""
    proven: int = 0
    """As much of `good` as has been in force. A raise needs no trial, but the cluster may never grant it."""
    template: int | None = None
    owners: int = 0
    """The limit that the workload's owner chose, which is the safe one whatever Trimtab has done to the template."""
    blind: float = 0.0
    """Seconds for which the use could not be read."""
    bound: Note | None = None
    unchanged: float = 0.0
    """Seconds since the limit changed, or since a raise was last seen waiting."""
    tunable: bool = False
    """At the last tick."""
    ceiling: Bound | None = None
    """Set for a while after the cluster would not give more."""
    ceiling_seconds: float = 0.0

    demand: float = 0.0
    """Cores in use, over all pods."""
    demand_variance: float = 0.0
    correction: float = 0.0
    """Half the logarithm of the delay that probes have shown, over the model's."""
    caution: float = 0.0
    """The logarithm of a factor on the headroom, from breaches that followed a cut. It fades: one may be chance."""
    grain: float | None = None
    """The CPU seconds of one call, as the throttling implies."""
    sums: Sums = Sums()  # noqa: RUF009 (it is immutable)

    saturated_ticks: int = 0
    ready: int = 0
    restarts: int | None = None

    anchor: int = 0
    steady_windows: int = 0
    """For how long the last good limit has stayed near the anchor."""
    since_persisted: float = 0.0


class Window(NamedTuple):
    seconds: float = 0.0
    requests: float = 0.0
    latency_sum: float = 0.0
    slow: float = 0.0


@dataclass
class CpuSteering(Record):
    """The latency that the model may spend, steered so that a latency objective is just met."""

    log_scale: float = 0.0
    reversals: int = 0
    rising: bool = True
    requests: float = 0.0
    slow: float = 0.0
    """Both since the last step."""
    recent_requests: float = 0.0
    recent_slow: float = 0.0
    exhausted: bool = False


@dataclass
class Probing(Record):
    names: tuple[str, ...] = ()
    """The services in the round under way. Empty between rounds."""
    by_tail: bool = False
    """Whether it measures the share of slow requests, and not the mean latency."""
    surprises: Vector = ()
    number: int = 1
    sparsity: int = 3
    noise: float = 0.0
    rest: int = 2
    """Windows until the next round."""
    idle_rounds: int = 0
    """How many in a row have found nothing to correct."""


@dataclass
class CpuState(Record):
    reset: str = ""
    last_tick: float | None = None
    services: dict[str, ServiceState] = field(default_factory=dict)
    window: Window = Window()  # noqa: RUF009 (it is immutable)
    windows: int = 0
    waited: float = 0.0
    """Seconds for which the limits have been asked for and not shown."""
    shown: float | None = None
    """Seconds for which they have been shown."""
    rate: float = 0.0
    usual_latency: float | None = None
    cooling: float = 0.0
    """Seconds until a limit may be cut again."""
    alarm: Note | None = None
    """The cause of that."""
    descending: bool = True
    has_turn: bool = False
    steering: CpuSteering = field(default_factory=CpuSteering)
    probing: Probing = field(default_factory=Probing)
    budget: ErrorBudget = field(default_factory=ErrorBudget)
    """Where the policy also sets the entry's replicas, this is a copy of theirs."""

    def deep_copy(self) -> "CpuState":
        twin = self.copy()
        twin.services = {name: own.copy() for name, own in self.services.items()}
        twin.steering, twin.probing, twin.budget = self.steering.copy(), self.probing.copy(), self.budget.copy()
        return twin

    def afresh(self, reset: str) -> "CpuState":
        """The last good limits are not learning, and a trial may be in force."""
        kept = {
            name: ServiceState(own.good, own.good, own.good, own.identity, own.proven, owners=own.owners)
            for name, own in self.services.items()
        }
        return CpuState(reset, services=kept)

    def new_window(self) -> None:
        self.window = Window()
        if not self.windows:
            # Requests that were slow before the first guess, under limits since raised, say nothing of its scale.
            self.steering.requests = self.steering.slow = 0.0
        for own in self.services.values():
            own.sums = Sums()

    def milestone(self) -> Hashable:
        limits = tuple((own.limit, own.good, own.proven, own.since_persisted == 0) for own in self.services.values())
        return self.reset, self.probing.number, limits


class Service(NamedTuple):
    """One target that can be tuned at this tick."""

    name: str
    plan: ServicePlan
    state: ServiceState
    workload: Workload
    container: Container
    signals: Signals

    @property
    def pods(self) -> int:
        """Those that share the load."""
        return max(min(self.workload.ready, self.workload.replicas), 1)

    @property
    def use(self) -> float:
        return self.state.demand / self.pods

    @property
    def fresh(self) -> bool:
        """Whether its CPU use was sampled under the present limit alone."""
        return self.container.age <= self.state.unchanged

    @property
    def most(self) -> int:
        """A maximum that nobody wrote is no reason to cut."""
        return max(self.plan.most, self.state.owners, self.state.good) if self.plan.cpu.max is None else self.plan.most

    @property
    def safe(self) -> int:
        return min(self.state.owners, self.most)

    def bounded(self, wanted: int) -> tuple[int, Note | None]:
        """The cluster's bounds come last, because it would refuse a write outside them."""
        cpu, note = self.plan.cpu, None
        if wanted < self.plan.least:
            wanted, note = self.plan.least, Note("Minimum", f"The minimum is {cpu.min}.")
        elif wanted > self.most:
            wanted, note = self.most, Note("Maximum", f"The maximum is {cpu.max or f'{self.most}m'}.")
        if (least := self.container.least) and wanted < least.millicores:
            wanted, note = least
        if (most := self.container.most) and wanted > most.millicores:
            # A bound that is newer than the pods allows no change short of it, but is no reason to starve them.
            wanted, note = max(most.millicores, self.container.limit), most.note
        if (ceiling := self.state.ceiling) and wanted > ceiling.millicores:
            wanted, note = ceiling
        return max(wanted, 1), note

    def last_good(self) -> int:
        """The limit to record and report, which stays when the policy is gone."""
        own, container = self.state, self.container
        own.proven = min(own.good, max(own.proven, container.granted, container.recorded or 0))
        return own.proven

    def ask_for(self, wanted: int) -> None:
        own, before = self.state, self.state.limit
        own.limit, own.bound = self.bounded(wanted)
        if own.limit != before:
            own.unchanged = 0.0
