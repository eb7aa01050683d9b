"""One policy's loop."""

import asyncio
import contextlib
import logging
import time
import zlib
from collections.abc import Mapping

from trimtab.control.backend import tick
from trimtab.control.decide import decide
from trimtab.control.decision import Decision
from trimtab.control.observation import Note, Observation
from trimtab.control.plan import Plan, make_plan
from trimtab.control.state import State
from trimtab.errors import InputError
from trimtab.kube.backend import Cluster, ClusterBackend
from trimtab.kube.client.api import ApiError, Object
from trimtab.kube.client.concurrency import caller
from trimtab.kube.loop.warm_start import WarmStart
from trimtab.kube.status.cpu_report import CpuOutcome, cpu_outcomes
from trimtab.kube.status.events import WHOLE_POLICY, Announcer, about_cpu, about_scaling
from trimtab.kube.status.learned_state import Memory
from trimtab.kube.status.report import Outcome, Verdict, outcome_of, verdicts_of
from trimtab.kube.status.telemetry import Telemetry
from trimtab.kube.status.writer import StatusWriter, timestamp
from trimtab.kube.workloads.conflicts import Claimant
from trimtab.policy.load import parse_spec
from trimtab.policy.spec import Spec, Target

# Few enough that a slot's queries make a good batch, and enough to spread the load over the interval.
_SLOTS = 8
_USUAL_INTERVAL = 15.0
_AFTER_EDIT = 1.0
_AFTER_START = 6.0  # a takeover has already cost the length of the Lease


class DecideError(Exception):
    """A bug in `decide`, or state that it cannot work with."""


async def _decide(plan: Plan, state: State, observation: Observation, now: float) -> tuple[Decision, State]:
    try:
        # A CPU learner's step can take long enough to delay other policies. A count costs less than a thread does.
        if plan.cpu:
            return await asyncio.to_thread(decide, plan, state, observation, now)
        return decide(plan, state, observation, now)
    except Exception as error:
        raise DecideError from error


def next_slot(uid: str, period: float, earliest: float) -> float:
    offset = period * (zlib.crc32(uid.encode()) % _SLOTS) / _SLOTS
    return earliest + (offset - earliest) % period


class Runner:
    def __init__(self, cluster: Cluster, telemetry: Telemetry, saves: asyncio.Semaphore, body: Object) -> None:
        metadata, stored = body["metadata"], body.get("status") or {}
        self.policy = Claimant(metadata["creationTimestamp"], metadata["name"], metadata["uid"], metadata["namespace"])
        self.generation = 0
        self.due = time.monotonic()
        """When the tick that is awaited or under way should start."""
        self._cluster, self._telemetry, self._saves = cluster, telemetry, saves
        self._saving: asyncio.Task[None] | None = None
        self._log = logging.LoggerAdapter(
            logging.getLogger(__name__), {"namespace": self.policy.namespace, "policy": self.policy.name}
        )
        self._memory = Memory(self.policy.uid, stored)
        self._status = StatusWriter(cluster.api, self.policy, stored, self._memory)
        self._announcer = Announcer(cluster.api, self.policy, stored)
        self._scaled_at = {each["name"]: each.get("lastScaleTime") for each in stored.get("targets", ())}
        self._orders: tuple[Spec, Plan] | InputError
        self._warm_start = WarmStart(cluster.reader, cluster.workloads, self.policy.namespace)
        self._woken = asyncio.Event()
        self._stopping = False
        self.notice(body)
        # After a restart, all the policies arrive together and none is in a hurry.
        self._edited = stored.get("observedGeneration") != self.generation

    def notice(self, body: Object) -> None:
        self._memory.notice_status(body.get("status") or {})
        if body["metadata"]["generation"] == self.generation:
            return
        self.generation = body["metadata"]["generation"]
        claimed, tuned = [], []
        try:
            spec = parse_spec(body.get("spec"))
            plan = make_plan(spec)
        except InputError as error:
            self._orders = error
        except Exception as error:
            # No policy ticks until all are known, so one that cannot be read must still be taken in.
            self._log.exception("Cannot read the spec")
            self._orders = InputError(f"The spec cannot be read: {type(error).__name__}; see the operator's log.")
        else:
            self._orders = spec, plan
            self._memory.notice_plan(plan)
            claimed = [target for target in spec.targets if spec.mode == "Auto" and target.name in plan.targets]
            tuned = [target for target in spec.targets if spec.mode == "Auto" and spec.cpu_of(target)]
        self._cluster.conflicts.claim(self.policy, claimed, tuned)
        self._edited = True
        self._woken.set()

    def answers_for(self, target: Target) -> bool:
        """Whether its ticks would wake the target. Raises ApiError if that cannot be told."""
        conflicts = self._cluster.conflicts
        return conflicts.claims(self.policy, target) and not conflicts.of(self.policy, target)

    def stop(self) -> None:
        """Lets the tick under way finish, so that the saved state knows of every write."""
        self._stopping = True
        self._woken.set()

    async def run(self) -> None:
        caller.set((self.policy.namespace, self.policy.name))
        try:
            await self._keep_ticking()
            if self._saving:
                await self._saving
            await self._save(even_if_minor=True)
        finally:
            self._warm_start.cancel()
            if self._saving:
                self._saving.cancel()

    async def _keep_ticking(self) -> None:
        period, earliest = min(self._interval, _AFTER_START), time.monotonic()
        while await self._wait(period, earliest):
            started = time.monotonic()
            await self._tick()
            # In the background: when the API server is slow, statuses fall behind and scaling does not.
            if (not self._saving or self._saving.done()) and self._status.due:
                self._saving = asyncio.create_task(self._save())
            self._telemetry.ticked(lateness=started - self.due, duration=time.monotonic() - started)
            # Slots that a slow tick has overrun are skipped, not made up for.
            period, earliest = self._interval, max(started + self._interval / 2, time.monotonic())

    @property
    def _interval(self) -> float:
        return _USUAL_INTERVAL if isinstance(self._orders, InputError) else self._orders[1].interval

    async def _wait(self, period: float, earliest: float) -> bool:
        self.due = next_slot(self.policy.uid, period, earliest)
        while not self._stopping:
            if self._edited:
                self.due = min(self.due, next_slot(self.policy.uid, _AFTER_EDIT, time.monotonic()))
            if (remaining := self.due - time.monotonic()) <= 0:
                self._edited = False
                return True
            self._woken.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(remaining):
                    await self._woken.wait()
        return False

    async def _tick(self) -> None:
        generation, orders = self.generation, self._orders
        try:
            if isinstance(orders, InputError):
                await self._stand_still(generation, Note("InvalidSpec", str(orders)))
            else:
                await self._act(generation, *orders)
        except Exception as error:
            self._log.exception("The tick failed")
            self._telemetry.tick_failed()
            if isinstance(error, DecideError):
                self._memory.notice_failure()
            # Only the type: an unforeseen error's text could hold anything.
            cause = Note("InternalError", f"The tick failed with {type(error).__name__}; see the operator's log.")
            await self._stand_still(generation, cause)

    async def _act(self, generation: int, spec: Spec, plan: Plan) -> None:
        backend = ClusterBackend(self._cluster, self.policy, spec, plan)
        if not plan.cpu:
            self._cluster.resizer.hold(self.policy.uid, ())
        decision, state = await tick(backend, plan, self._warm_start.advance(spec, plan, self._memory.state), _decide)
        self._memory.advance(state)
        self._scaled_at = {
            name: timestamp() if name in backend.changes else self._scaled_at.get(name) for name in decision
        }
        outcomes = {
            name: outcome_of(name, backend, decided, plan, state, self._scaled_at[name])
            for name, decided in decision.items()
            if name in plan.targets
        }
        limits = cpu_outcomes(backend.cpu, decision, backend.readings)
        for name, outcome in outcomes.items():
            self._log.debug("%s wants %s replicas. %s", name, outcome.decided.replicas, outcome.decided.why.message)
        for name, limit in limits.items():
            self._log.debug("%s wants %s millicores. %s", name, limit.decided.limit, limit.decided.why.message)
        self._publish(generation, verdicts_of(spec, outcomes, limits), outcomes, limits)
        holds = {name: outcome.hold for name, outcome in outcomes.items()}
        holds |= {about_scaling(name): outcome.progress.scaling_ineffective for name, outcome in outcomes.items()}
        holds |= {about_cpu(name): limit.hold for name, limit in limits.items()}
        sizes = {name: limit.decided.news for name, limit in limits.items() if limit.decided.news}
        await self._announcer.announce(holds, backend.changes, backend.cpu.persisted if backend.cpu else {}, sizes)

    async def _stand_still(self, generation: int, cause: Note) -> None:
        self._cluster.resizer.hold(self.policy.uid, ())
        self._publish(generation, {"Ready": Verdict(False, cause)}, {}, {})
        await self._announcer.announce({WHOLE_POLICY: cause}, {}, {}, {})

    def _publish(
        self,
        generation: int,
        verdicts: dict[str, Verdict],
        outcomes: Mapping[str, Outcome],
        limits: Mapping[str, CpuOutcome],
    ) -> None:
        verdicts["StateLoaded"] = Verdict(self._memory.unreadable is None, self._memory.origin)
        self._status.update(generation, verdicts, outcomes, limits)
        self._telemetry.show(self.policy, verdicts["Ready"], outcomes, limits)

    async def _save(self, even_if_minor: bool = False) -> None:
        try:
            while self._status.due or even_if_minor:
                async with self._saves:
                    await self._status.write()
                even_if_minor = False
        except ApiError as error:
            self._log.warning("Cannot write the status: %s", error)
        except Exception:
            self._log.exception("Cannot make the status")
            self._telemetry.tick_failed()
