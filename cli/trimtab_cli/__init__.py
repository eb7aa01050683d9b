"""The `trimtab` command. Modules import their heavy dependencies late, so that start-up stays quick."""

import os
import signal

# A container's first process ignores SIGTERM unless it has a handler, and imports take seconds on a busy node.
if os.getpid() == 1:
    signal.signal(signal.SIGTERM, lambda number, _: os._exit(128 + number))
