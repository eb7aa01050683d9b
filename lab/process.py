"""Ports, child processes and waiting."""

import ctypes
import random
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
_PR_SET_PDEATHSIG = 1


class CommandError(RuntimeError):
    """A command failed; the message holds what it printed."""


def run(command: Sequence[object], *, stdin: str = "", env: Mapping[str, str] | None = None) -> str:
    """Runs a command to its end and returns its standard output."""
    words = [str(word) for word in command]
    done = subprocess.run(words, input=stdin, env=env, capture_output=True, text=True, check=False)
    if done.returncode:
        name = " ".join([Path(words[0]).name, *words[1:]])
        raise CommandError(f"`{name}` exited with {done.returncode}:\n{done.stderr}{done.stdout}")
    return done.stdout


def wait_until(
    check: Callable[[], T | None],
    what: str,
    timeout: float = 60,
    *,
    interval: float = 0.5,
    explain: Callable[[], str] = str,
) -> T:
    """Returns the first true value of `check`. A failed assertion or command, or a missing key, means not yet."""
    __tracebackhide__ = True
    deadline = time.monotonic() + timeout
    while True:
        try:
            if value := check():
                return value
            last = f"returned {value!r}"
        except (AssertionError, LookupError, OSError, CommandError) as error:
            last = f"raised {type(error).__name__}: {error}"
        if time.monotonic() > deadline:
            raise AssertionError(f"Waited {timeout:g} s for {what}. The last check {last}\n{explain()}")
        time.sleep(interval)


def claim(stack: ExitStack, name: str) -> bool:
    """Reserves a name among this machine's labs. The kernel frees an abstract socket however its owner ends."""
    holder = socket.socket(socket.AF_UNIX)
    try:
        holder.bind(f"\0trimtab-lab-{name}")
    except OSError:
        holder.close()
        return False
    stack.enter_context(holder)
    return True


def free_port(stack: ExitStack) -> int:
    """A port below the ephemeral range, so that no outgoing connection takes it while its server is stopped."""
    for port in random.SystemRandom().sample(range(20000, 32000), 200):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            if claim(stack, f"port-{port}"):
                return port
    raise RuntimeError("Found no free port on 127.0.0.1 between 20000 and 32000.")


def tail(log: Path, lines: int = 20) -> str:
    return "\n".join(log.read_text(errors="replace").splitlines()[-lines:])


class Daemon:
    """A server that can be stopped and started again. It does not outlive the thread that started it."""

    def __init__(
        self,
        command: Sequence[object],
        log: Path,
        ready: Callable[[], object] = lambda: True,
        stop_signal: signal.Signals = signal.SIGKILL,
    ) -> None:
        self.log = log
        self._command = [str(word) for word in command]
        self._ready = ready
        self._stop_signal = stop_signal
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def pid(self) -> int:
        assert self._process
        return self._process.pid

    def start(self, timeout: float = 120) -> None:
        """Returns once the server is ready; does nothing if it is running."""
        if self._process and self._process.poll() is None:
            return
        prctl = ctypes.CDLL(None).prctl
        with self.log.open("ab") as log:
            process = self._process = subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,  # Ctrl-C goes to the lab, which stops its parts in order.
                preexec_fn=lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGKILL),
            )

        def ready() -> object:
            if process.poll() is not None:
                raise RuntimeError(f"{self.log.stem} exited with {process.returncode}:\n{tail(self.log)}")
            return self._ready()

        what = f"{self.log.stem} to be ready"
        wait_until(ready, what, timeout, interval=timeout / 1200, explain=lambda: tail(self.log))

    def stop(self) -> None:
        if self._process is None:
            return
        self._process.send_signal(self._stop_signal)
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(10)
        self._process.kill()
        self._process.wait()
