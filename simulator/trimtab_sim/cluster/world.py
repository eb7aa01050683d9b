"""The memory of one simulated Deployment, which is fixed at the start of a run."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trimtab_sim.sampling import Floats, Streams

Ints = NDArray[np.int64]

# Columns of the ledger. The first five are integrals over time; replicas that drain count as replicas.
# OVER_CEILING is the seconds in which the ready pods used more CPU than a utilization objective allows.
# CORES is the integral of the replicas' requested cores, in a run whose controller resizes them.
SECONDS, REPLICAS, STARTING, BUSY_SLOTS, WAITING, ARRIVED, REJECTED, SLOW, OVER_CEILING, CORES = range(10)
LEDGER_COLUMNS = CORES + 1
TRAFFIC, CLUSTER, ROUTING, STREAMS = range(4)  # random streams: every controller meets the same requests
BALANCERS = ("shared", "random", "round-robin", "two-choices", "pinned")
SHARED, RANDOM, ROUND_ROBIN, TWO_CHOICES, PINNED = range(len(BALANCERS))
UNUSED, BOOTING, READY, DRAINING = range(4)  # a pod's phases
NOBODY = -1
GATEWAY = 0  # the row of `pods` that holds the shared queue, and serves nothing

# Latencies are binned by the leading bits of their floating-point form: 32 bins per doubling, from 2^-17 s.
BIN_SHIFT, FIRST_BIN, LATENCY_BINS = 47, (1023 - 17) * 32, 32 * 32
BIN_EDGES = ((np.arange(LATENCY_BINS + 1, dtype=np.int64) + FIRST_BIN) << BIN_SHIFT).view(np.float64)

# Columns of the fluid's table, for one pod. MEMORY is how long a chance surplus of requests stays, and EVENLY what
# would leave if all pods held the same. Evenly spaced quantiles of the latency follow, and then the exporter's buckets.
HELD, LEAVING, DROPPED, BUSY, WAITS, SERVING_SHARE, SLOW_SHARE, TIMED_MEAN, MEMORY, EVENLY, FIRST_QUANTILE = range(11)
QUANTILES = 100
FIRST_BUCKET = FIRST_QUANTILE + QUANTILES + 1


def _record(whole: str, real: str) -> np.dtype[Any]:
    return np.dtype([(name, np.int64) for name in whole.split()] + [(name, np.float64) for name in real.split()])


REGISTERS = _record(
    # Settings, then the state, then what the exporter has counted.
    "concurrency balancer shares_work retries service_kind startup_kind wait_kind sees_queue sees_refused"
    " sees_abandoned times_refused interval row left ready starting draining pods_used turn events next_pod"
    " serving queued oldest newest free_request requests_used abandoned batches books_first_token level was_ready",
    "patience timeout slow_after service_scale service_shape startup_scale startup_shape wait_scale wait_shape"
    " cores crowding cold_factor warm_up connection_life dependency_mean cpu_per_slot cpu_idle"
    " cpu_ceiling cpu_window step_seconds step_per_request step_tokens cache"
    " now next_arrival next_ready burning slowed offered in_flight_seconds ready_seconds cpu_seconds"
    " starting_seconds window_end window_excess capacity held chance variance rank variation mean_request"
    " arrived ended rejected timed latency_sum first_token_sum prompt_tokens generated_tokens cached"
    " throttled_seconds",
)
# `load` counts all of a pod's requests, `serving` those with a slot, and `working` those that share its processor.
# Its `cores` are at first the template's, which are those in the registers.
# Each working request has had `attained` seconds of work since the pod began.
# In a model server, `attained` counts steps, and `steps` more are under way. The `working` requests, listed from
# `joined`, await their first token. A request's `work` and `wait` are then its prompt and generated tokens.
POD = _record(
    "phase load serving working head tail joined", "ready_at attained updated speed steps step_seconds cached cores"
)
REQUEST = _record("pod next older newer attempt abandoned", "first arrival started work wait call")
CONNECTION = _record("pod", "opened closes")


class World(NamedTuple):
    registers: NDArray[Any]
    streams: Streams
    ends: Floats
    """When each interval of the traffic ends."""
    counts: Ints
    slowdowns: Floats
    dependency_slowdowns: Floats
    cores: Floats
    rows: Ints
    """The ledger row that each interval is booked to."""
    service_samples: Floats
    startup_samples: Floats
    wait_samples: Floats
    lengths: Floats
    length_factors: Floats
    """For each interval, of prompts and of responses."""
    prompt_sizes: Floats
    prompt_times: Floats
    pods: NDArray[Any]
    lineup: Ints
    """The ready pods, oldest first, and then the starting ones."""
    pod_due: Floats
    """When each pod's processor next finishes a request."""
    requests: NDArray[Any]
    connections: NDArray[Any]
    event_times: Floats
    event_codes: Ints
    """A heap of all that happens at a known time."""
    work_marks: Floats
    work_requests: Ints
    """For each pod, a heap of the `attained` at which each working request is done."""
    dependency_free: Floats
    """When each of the shared dependency's slots is next free."""
    bounds: Floats
    buckets: Floats
    """The histogram that Prometheus scrapes, not cumulative."""
    first_token_bounds: Floats
    first_token_buckets: Floats
    ledger: Floats
    latencies: Ints
    levels: Floats
    """The fluid's table, by the number of pods and their load. It is empty if requests are run one by one."""
    sizes: Ints
    """For each number of ready pods, its place in that table."""
    rates: Floats
    """In each interval, without the chance that the table already holds."""
