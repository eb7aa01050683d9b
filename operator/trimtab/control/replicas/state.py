"""What the controller remembers about one target's replicas."""

import math
from dataclasses import dataclass, field

from trimtab.control.budget import ErrorBudget
from trimtab.control.handover.ledger import Ledger
from trimtab.control.observation import Note, Signals
from trimtab.control.plan import TargetPlan
from trimtab.control.record import Record
from trimtab.control.replicas.bursts import Bursts
from trimtab.control.replicas.capacity import Capacity
from trimtab.control.replicas.corrections import Corrections
from trimtab.control.replicas.curve import Curve
from trimtab.control.replicas.cycles import Profile
from trimtab.control.replicas.floor import Floor
from trimtab.control.replicas.forecast import Forecast
from trimtab.control.replicas.guardrails import Guard
from trimtab.control.replicas.incident import Incident
from trimtab.control.replicas.load import Meter
from trimtab.control.replicas.normal import Normal
from trimtab.control.replicas.pool import Outlook
from trimtab.control.replicas.sampling import Sampling
from trimtab.control.replicas.startup import Startup
from trimtab.control.replicas.steering import Steering
from trimtab.control.replicas.tokens import Tokens
from trimtab.control.replicas.tuning import Tuning
from trimtab.control.replicas.utilization import Utilization
from trimtab.control.sizing.state import Sizing

LONGEST_BLIP = 3  # intervals; anything longer is a gap
_LONGEST_GAP_IN_AN_INCIDENT = 1800.0
_CLEARLY_LESS = 0.95


@dataclass
class TargetState(Record):
    reset: str = ""
    last_tick: float | None = None
    unobserved: float = 0.0
    """Seconds since the last tick with good metrics."""
    level: float | None = None
    recommended: int | None = None
    in_force: bool = False
    """Whether the count that ran since the last tick was the rule's own."""
    history_read: bool = False
    outlook: Outlook | None = None
    capacity: Capacity = field(default_factory=Capacity)
    sampling: Sampling = field(default_factory=Sampling)
    meter: Meter = field(default_factory=Meter)
    startup: Startup = field(default_factory=Startup)
    forecast: Forecast = field(default_factory=Forecast)
    daily: Profile = field(default_factory=Profile)
    weekly: Profile = field(default_factory=Profile)
    tuning: Tuning = field(default_factory=Tuning)
    budget: ErrorBudget = field(default_factory=ErrorBudget)
    steering: Steering = field(default_factory=Steering)
    guard: Guard = field(default_factory=Guard)
    corrections: Corrections = field(default_factory=Corrections)
    normal: Normal = field(default_factory=Normal)
    incident: Incident | None = None
    bursts: Bursts = field(default_factory=Bursts)
    floor: Floor = field(default_factory=Floor)
    basis: str = ""
    utilization: Utilization | None = None
    tokens: Tokens | None = None
    ledger: Ledger = field(default_factory=Ledger)
    sizing: Sizing | None = None

    def curve(self, plan: TargetPlan) -> Curve | None:
        """The one to size by."""
        if plan.ceiling:
            return self.utilization.curve(plan.ceiling) if self.utilization else None
        return self.capacity.curve(plan)

    def follow_tokens(self, signals: Signals, pods: int | None, seconds: float) -> None:
        """Longer requests are slower and take more of a pod. That is no incident, and needs no trial."""
        self.tokens = self.tokens or Tokens()
        before = self.tokens.size
        self.tokens.take(signals, pods, seconds)
        self.capacity.follow_tokens(self.tokens, signals.first_token)
        if before and (size := self.tokens.size):
            slower, more_work = size.over(before)
            self.normal.held, self.normal.gauge = slower * self.normal.held, slower * self.normal.gauge
            if self.incident:
                self.incident.rescale(more_work)
            if self.level and more_work < _CLEARLY_LESS:
                self.level *= more_work  # a surplus is kept for a lull that may end, which this is not

    def follow_size(self, cores: float, capacity: float) -> None:
        """For pods that are expected to carry `capacity` times as much. Whatever is kept in replicas changes unit."""
        self.capacity.follow_size(cores, capacity, self.normal.latency if self.normal.known else math.inf)
        self.bursts.divide_pools(capacity)
        self.level = self.level and self.level / capacity
        self.tuning.shadows, self.incident = (), None

    def out_of_reach(self, plan: TargetPlan) -> Note | None:
        """Why no count can keep the CPU use under the ceiling."""
        return self.utilization.out_of_reach(plan.ceiling) if self.utilization and plan.ceiling else None

    @property
    def futile(self) -> Note | None:
        """Why more replicas are known to do nothing for the present incident."""
        return self.incident.futile if self.incident else None

    def deep_copy(self) -> "TargetState":
        twin = self.copy()
        twin.capacity, twin.sampling, twin.steering = self.capacity.copy(), self.sampling.copy(), self.steering.copy()
        twin.forecast, twin.tuning = self.forecast.copy(), self.tuning.copy()
        twin.daily, twin.weekly, twin.meter = self.daily.copy(), self.weekly.copy(), self.meter.copy()
        twin.budget, twin.guard, twin.startup = self.budget.copy(), self.guard.copy(), self.startup.copy()
        twin.corrections, twin.normal = self.corrections.copy(), self.normal.copy()
        twin.incident, twin.bursts = self.incident and self.incident.copy(), self.bursts.copy()
        twin.utilization = self.utilization and self.utilization.copy()
        twin.tokens, twin.ledger = self.tokens and self.tokens.copy(), self.ledger.copy()
        twin.sizing = self.sizing and self.sizing.deep_copy()
        return twin

    def lose_track(self, plan: TargetPlan, seconds: float) -> None:
        """Drops whatever assumed an unbroken run of good metrics."""
        self.unobserved += seconds
        self.in_force = False
        if self.unobserved > LONGEST_BLIP * plan.interval:
            self.guard.steady = self.guard.idle = 0.0
            self.corrections.forget()
            if self.utilization:
                self.utilization.forget()
        if self.unobserved > _LONGEST_GAP_IN_AN_INCIDENT:
            self.incident = None
        self.forecast.pending = ()
        self.meter.forget()
        self.tuning.interrupt(self.unobserved)
