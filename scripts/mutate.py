"""Mutation testing on a random sample: how many small faults in the given source files do the quick tests catch?

python -m scripts.mutate --record [TESTS...]      # once, to learn which tests reach which lines
python -m scripts.mutate --sample 100 PATH...

Each mutant gets the tests that reach its line, the quickest first, for at most --seconds. No cluster test is run.
So the score is a lower bound. The source files are never changed: a mutant exists only in a forked process.
"""

import argparse
import ast
import json
import os
import random
import signal
import sys
from collections.abc import Generator, Iterator, Sequence
from importlib import import_module
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import coverage
import pytest

LINES, DURATIONS = "out/mutate.coverage", Path("out/mutate.json")
TESTS = ("tests/control", "tests/cpu", "tests/kube", "tests/simulator")
_SWAPS: dict[type, type] = {
    **{ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult, ast.And: ast.Or, ast.Or: ast.And},
    **{ast.Lt: ast.GtE, ast.LtE: ast.Gt, ast.Gt: ast.LtE, ast.GtE: ast.Lt, ast.Eq: ast.NotEq, ast.NotEq: ast.Eq},
    **{ast.Is: ast.IsNot, ast.IsNot: ast.Is, ast.In: ast.NotIn, ast.NotIn: ast.In},
}
_OPPOSITES = {"min": "max", "max": "min", "any": "all", "all": "any"}


class Mutant(NamedTuple):
    path: Path
    node: ast.expr | ast.stmt
    replacement: str

    def source(self) -> bytes:
        lines, node = self.path.read_bytes().splitlines(keepends=True), self.node
        start = sum(map(len, lines[: node.lineno - 1])) + node.col_offset
        end = sum(map(len, lines[: (node.end_lineno or 1) - 1])) + (node.end_col_offset or 0)
        text = b"".join(lines)
        return text[:start] + self.replacement.encode() + text[end:]

    def __str__(self) -> str:
        return f"{self.path}:{self.node.lineno}: {ast.unparse(self.node):.90} -> {self.replacement:.90}"


def _changed(node: ast.AST) -> str | None:
    match node:
        case ast.BinOp(left, op, right) if type(op) in _SWAPS:
            return f"({ast.unparse(ast.BinOp(left, _SWAPS[type(op)](), right))})"
        case ast.BoolOp(op, values):
            return f"({ast.unparse(ast.BoolOp(_SWAPS[type(op)](), values))})"
        case ast.Compare(left, [op, *more], others):
            return f"({ast.unparse(ast.Compare(left, [_SWAPS[type(op)](), *more], others))})"
        case ast.UnaryOp(ast.Not() | ast.USub(), operand):
            return f"({ast.unparse(operand)})"
        case ast.Name(name) if name in _OPPOSITES:
            return _OPPOSITES[name]
        case ast.Constant(bool(value)):
            return str(not value)
        case ast.Expr(ast.Call() | ast.Await()) | ast.AugAssign() | ast.Assign([ast.Attribute()]) | ast.Raise():
            return None if "log." in ast.unparse(node) else "pass"
    return None


def mutants_of(path: Path) -> Iterator[Mutant]:
    tree = ast.parse(path.read_bytes())
    functions = (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef))
    nodes = dict.fromkeys(node for function in functions for line in function.body for node in ast.walk(line))
    in_messages = {inner for node in nodes if isinstance(node, ast.JoinedStr) for inner in ast.walk(node)}
    for node in nodes:
        if isinstance(node, ast.expr | ast.stmt) and node not in in_messages and (replacement := _changed(node)):
            yield Mutant(path, node, replacement)


class Recorder:
    def __init__(self) -> None:
        self.lines = coverage.Coverage(LINES, source_pkgs=["trimtab"])
        self.durations: dict[str, float] = {}

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item: pytest.Item) -> Generator[None, object, object]:
        self.lines.switch_context(item.nodeid)
        return (yield)

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        self.durations[report.nodeid] = self.durations.get(report.nodeid, 0.0) + report.duration


def record(tests: Sequence[object]) -> None:
    DURATIONS.parent.mkdir(exist_ok=True)
    recorder = Recorder()
    recorder.lines.start()
    failed = pytest.main(["-q", *map(str, tests)], [recorder])
    recorder.lines.stop()
    recorder.lines.save()
    DURATIONS.write_text(json.dumps(recorder.durations))
    sys.exit(failed)


def tests_for(mutant: Mutant, seconds: float) -> list[str]:
    data, durations = coverage.CoverageData(LINES), json.loads(DURATIONS.read_text())
    data.read()
    reaching = data.contexts_by_lineno(str(mutant.path.resolve())).get(mutant.node.lineno, ())
    chosen = []
    for name in sorted(durations.keys() & set(reaching), key=durations.get):
        chosen.append(name)
        if (seconds := seconds - durations[name]) < 0:
            break
    return chosen


def is_caught(mutant: Mutant, tests: list[str], seconds: float) -> bool:
    """By a failure, or by a test that no longer ends."""
    if child := os.fork():
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if status not in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED, -signal.SIGALRM):
            print(f"pytest ended with the status {status}: {mutant}")
        return status != pytest.ExitCode.OK
    signal.alarm(round(60 + 4 * seconds))
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    original = SourceFileLoader.get_code

    def get_code(loader: SourceFileLoader, name: str) -> Any:
        is_mutated = Path(loader.path) == mutant.path.resolve()
        return compile(mutant.source(), loader.path, "exec") if is_mutated else original(loader, name)

    with mock.patch.object(SourceFileLoader, "get_code", get_code):
        os._exit(pytest.main(["-x", "--tb=no", "-p", "no:cacheprovider", *tests]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("paths", type=Path, nargs="*", help="files or folders: of source, or with --record of tests")
    parser.add_argument("--record", action="store_true")
    parser.add_argument("--sample", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=30)
    given = parser.parse_args()
    if given.record:
        record(given.paths or TESTS)
    files = sorted(file for path in given.paths for file in (path.rglob("*.py") if path.is_dir() else [path]))
    mutants = [mutant for file in files for mutant in mutants_of(file)]
    sample, caught = random.Random(given.seed).sample(mutants, min(given.sample, len(mutants))), 0
    for library in ("aiohttp", "hypothesis", "kopf", "numba", "pydantic", "scipy.optimize"):
        import_module(library)  # once, and not in every child
    for mutant in sample:
        tests = tests_for(mutant, given.seconds)
        if tests and is_caught(mutant, tests, given.seconds):
            caught += 1
        else:
            print("survived" if tests else "not reached", mutant, flush=True)
    print(f"Caught {caught} of {len(sample)}, drawn from {len(mutants)}.")


if __name__ == "__main__":
    main()
