"""A policy's learned state, and how it relates to the copy in its status."""

import uuid
from collections.abc import Hashable

from trimtab.control.observation import Note
from trimtab.control.plan import Plan
from trimtab.control.state import State, dump_state, load_state, milestone, new_state, resumed
from trimtab.errors import InputError
from trimtab.kube.client.api import Object
from trimtab.policy.status import SavedState

_MOST_FAILURES = 3


class Memory:
    def __init__(self, uid: str, status: Object) -> None:
        self.state = new_state(uuid.UUID(uid).int >> 65)
        self.origin = Note("Fresh", "Learning started from the defaults.")
        self.unreadable: str | None = None
        """Stored text that this version cannot read. A newer one may, so only the user can have it overwritten."""
        self._uid = uid
        self._resets: dict[str, str] | None = None
        self._stored, self._failures = self._stored_in(status), 0
        if self._stored is None:
            return
        try:
            self.state = resumed(load_state(self._stored))
            self.origin = Note("Resumed", "Learning resumed from the stored state.")
        except InputError as error:
            self._set_aside(str(error).rstrip("."))

    def advance(self, state: State) -> None:
        self.state, self._failures = state, 0

    def notice_failure(self) -> None:
        """A tick that fails leaves the state as it was, so state that is the cause would stop scaling for good."""
        self._failures += 1
        if self._failures == _MOST_FAILURES:
            self.state = new_state(self.state.seed)
            if self._stored is not None:
                self._set_aside("ticks keep failing with it")

    def notice_status(self, status: Object) -> None:
        self._stored = self._stored_in(status)
        if self.unreadable is not None and self._stored != self.unreadable:
            self._discard()

    def notice_plan(self, plan: Plan) -> None:
        resets = {name: target.replicas.learning.reset for name, target in plan.targets.items()}
        if plan.cpu:
            resets["/cpu"] = plan.cpu.reset  # no target can have this name
        before, self._resets = self._resets or {}, resets
        if self.unreadable is not None and any(before.get(name, reset) != reset for name, reset in resets.items()):
            self._discard()

    @property
    def milestone(self) -> Hashable:
        return milestone(self.state) if self.unreadable is None else None

    def to_save(self) -> SavedState:
        return SavedState(uid=self._uid, data=dump_state(self.state) if self.unreadable is None else self.unreadable)

    def _stored_in(self, status: Object) -> str | None:
        saved = status.get("state") or {}
        return saved.get("data") if saved.get("uid") == self._uid else None

    def _set_aside(self, cause: str) -> None:
        self.unreadable = self._stored
        self.origin = Note(
            "Unreadable",
            f"The stored state is kept but not used, and new learning is not saved: {cause}."
            " To discard it, change replicas.learning.reset or cpu.learning.reset.",
        )

    def _discard(self) -> None:
        self.unreadable = None
        self.origin = Note("Fresh", "The unreadable state was discarded.")
