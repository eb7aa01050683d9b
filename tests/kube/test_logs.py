import json
import subprocess
import sys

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
