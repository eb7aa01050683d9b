"""The controller as an object, for any simulator."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from trimtab.control.decide import decide
from trimtab.control.decision import Decision
from trimtab.control.observation import Note, Signals, TargetObservation
from trimtab.control.plan import Plan, make_plan
from trimtab.control.readings import observation_of
from trimtab.control.state import new_state
from trimtab.errors import InputError
from trimtab.policy.load import parse_spec

_NOT_READ = TargetObservation(Note("NotObserved", "The step had no reading for this target."), Signals())


class Controller:
    """Decides replica counts exactly as the operator would. `policy` is an AutoscalerPolicy manifest as a dict."""

    def __init__(self, policy: Mapping[str, Any] | Plan, seed: int = 0) -> None:
        if not isinstance(policy, Plan):
            if not isinstance(policy, Mapping) or "spec" not in policy:
                raise InputError("the policy must be a whole manifest, as a dict with the key 'spec'")
            policy = make_plan(parse_spec(policy["spec"]))
            if not policy.targets:
                raise InputError("spec.replicas: is required, because the Controller decides replica counts")
        self._plan, self.state = policy, new_state(seed)

    def step(self, now: float, targets: Mapping[str, Mapping[str, Any]]) -> Decision:
        """One tick, at Unix time `now`. Call it once in each of the policy's intervals, and apply each `.replicas`.

        Each target's keys are `replicas`, `ready`, the policy's signals, `cpu` and `cpuRequest`. What is absent, None
        or NaN is unknown. A refused step changes nothing.
        """
        if not isinstance(now, float | Real) or not math.isfinite(now):
            raise InputError(f"now: must be a time in seconds, not {now!r:.40}")
        observation = dict.fromkeys(self._plan.targets, _NOT_READ)
        for name, reading in targets.items():
            if name in self._plan.targets:
                observation[name] = observation_of(name, reading, self._plan.targets[name].signals)
            elif not (self._plan.cpu and name in self._plan.cpu.services):
                raise InputError(f"{name}: is not a target of the policy, which has {', '.join(self._plan.targets)}")
        decision, self.state = decide(self._plan, self.state, observation, float(now))
        return decision
