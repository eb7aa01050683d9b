import json
import logging
import subprocess
import sys

from tests.cluster.operating import is_trouble
from trimtab.kube.process import logs

SCRIPT = """
import asyncio
from trimtab.kube.process import logs

async def infinite_watch():
    try:
        yield
    finally:
        raise RuntimeError

async def another():
    try:
        yield
    finally:
        raise RuntimeError

async def suspend(generators):
    for each in generators:
        await anext(each)

logs.configure("info")
generators = infinite_watch(), another()
asyncio.run(suspend(generators))
"""


def test_only_kopf_s_abandoned_watch_is_left_out_of_the_log_at_exit():
    (line,) = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, check=True).stderr.splitlines()
    assert "another" in json.loads(line)["message"]


def test_the_cluster_tests_take_any_error_or_traceback_for_trouble():
    def line(level, **more):
        return logs.JsonFormatter().format(logging.makeLogRecord({"levelname": level, "msg": "Text"} | more))

    assert not is_trouble(line("INFO"))
    assert not is_trouble(line("WARNING"))
    assert is_trouble(line("ERROR"))
    assert is_trouble(line("WARNING", exc_info=(KeyError, KeyError(), None)))
    assert is_trouble("Exception ignored in: <coroutine object>")
