"""The tutorial's service. A pod has two workers and a request takes half a second, so it can serve four a second."""

import os
import random
import signal
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

BOUNDS = (0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5, 10, float("inf"))
PATIENCE = 10
workers, lock = threading.Semaphore(2), threading.Lock()
counts = {code: [0] * len(BOUNDS) for code in (200, 503)}
seconds = dict.fromkeys(counts, 0.0)


def work() -> int:
    arrived, code = time.monotonic(), 503
    if workers.acquire(timeout=PATIENCE):
        time.sleep(random.uniform(0.4, 0.6))
        workers.release()
        code = 200
    took = time.monotonic() - arrived
    with lock:
        seconds[code] += took
        counts[code] = [count + (took <= bound) for count, bound in zip(counts[code], BOUNDS, strict=True)]
    return code


def metrics() -> str:
    lines = ["# TYPE sample_request_seconds histogram"]
    with lock:
        for code, buckets in counts.items():
            for bound, count in zip(BOUNDS, buckets, strict=True):
                le = f"{bound:g}".replace("inf", "+Inf")
                lines.append(f'sample_request_seconds_bucket{{code="{code}",le="{le}"}} {count}')
            lines.append(f'sample_request_seconds_count{{code="{code}"}} {buckets[-1]}')
            lines.append(f'sample_request_seconds_sum{{code="{code}"}} {seconds[code]}')
    return "\n".join(lines) + "\n"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        self.send_response(work() if self.path == "/" else 200)
        self.send_header("Content-Type", "text/plain; version=0.0.4")
        self.end_headers()
        self.wfile.write(metrics().encode() if self.path == "/metrics" else b"ok\n")

    def log_message(self, *_: object) -> None:
        pass


class Server(ThreadingHTTPServer):
    daemon_threads = False  # so that closing waits for the requests in flight
    request_queue_size = 128


with Server((os.environ["POD_IP"], 8080), Handler) as server:
    # Visitors take a moment to notice that a pod is going.
    signal.signal(signal.SIGTERM, lambda *_: threading.Timer(3, server.shutdown).start())
    server.serve_forever()
