"""`python -m tests.control.golden_state` writes the golden file of the present version of the stored state.

A released version's file must never change: raise `VERSION`, have `load_state` convert the old form, and add a file.
"""

from pathlib import Path

from tests.cpu.graph import Graph
from trimtab.control.state import VERSION, dump_state

FOLDER = Path(__file__).with_name("golden")


def world():
    """A policy that uses every part of the state: both learners, and a latency objective."""
    return Graph(
        {"web": 0.8},
        cpu={"learning": {}},
        replicas={"max": 1, "concurrency": 8, "learning": {"window": "1m"}},
        objective={"latency": {"target": "300ms", "percentile": 95}},
    )


if __name__ == "__main__":
    graph = world()
    graph.tick(400)
    (FOLDER / f"state-v{VERSION}.json").write_text(dump_state(graph.state) + "\n")
