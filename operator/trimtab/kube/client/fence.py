"""Keeps a deposed leader's writes from landing, however long they were delayed in the process or the network.

Checking the Lease before sending is not enough: the process can freeze just after the check. So a write first sends
only its headers, with a timeout, and waits for the server's "100 Continue". The server's clock is then running. The
Lease is checked next, and only then is the body sent: the write lands within WRITE_SECONDS of that check, or never.
"""

import math
import time

from aiohttp import BytesPayload
from aiohttp.abc import AbstractStreamWriter

WRITE_SECONDS = 5
# For a commit that the server had begun when its timeout ran out.
MARGIN_SECONDS = 1


def clock() -> float:
    """Unlike time.monotonic on Linux, this also counts the time for which the machine was suspended."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


class Fence:
    def __init__(self) -> None:
        self.held_until = -math.inf
        """No other copy can lead before this."""
        self.in_doubt_until = -math.inf
        """No write that went unanswered can land after this."""

    @property
    def open(self) -> bool:
        return clock() + WRITE_SECONDS + MARGIN_SECONDS < self.held_until

    def note_unanswered(self) -> None:
        self.in_doubt_until = clock() + WRITE_SECONDS + MARGIN_SECONDS


class FencedBody(BytesPayload):
    def __init__(self, fence: Fence, text: str) -> None:
        super().__init__(text.encode())
        self.sent = False
        self._fence = fence

    async def write_with_length(self, writer: AbstractStreamWriter, content_length: int | None) -> None:
        if not self._fence.open:
            raise ConnectionAbortedError("the Lease has run out")
        self.sent = True
        await super().write_with_length(writer, content_length)
