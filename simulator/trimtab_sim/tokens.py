"""A scenario's model server. The defaults are those of a 70B model on eight H100s.

See docs/explanation/scaling-model-servers.md.
"""

import csv
import math
from itertools import islice, pairwise
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from trimtab.errors import InputError
from trimtab.policy.schema import Model, Rule, whole
from trimtab.policy.units import seconds
from trimtab_sim.arrivals import Offset
from trimtab_sim.cluster.model_server import ModelServer
from trimtab_sim.sampling import Floats
from trimtab_sim.service import Factor, Span

USUAL_BATCH = 64
_MOST_TOKENS, _MOST_ROWS, _DRAWN_ROWS = 10**7, 10**6, 10_000
Tokens = Annotated[int, whole(1, _MOST_TOKENS)]


class Lengths(Model):
    """Of requests, in tokens: drawn from a log, or lognormal."""

    file: str | None = None
    """CSV with a row for each request, relative to the scenario file."""
    prompt_column: str = "ContextTokens"
    generated_column: str = "GeneratedTokens"
    prompt: Tokens = 1000
    generated: Tokens = 100
    """The means, without a file."""
    cv: Annotated[float, Field(ge=0, le=10)] = 0.8
    """The standard deviation over the mean."""

    rules = (
        Rule(
            "file",
            "takes the place of prompt, generated and cv",
            "",
            lambda self: not (self.file and self.model_fields_set & {"prompt", "generated", "cv"}),
        ),
    )

    def rows(self, folder: Path) -> Floats:
        if self.file:
            return self._read(folder / self.file)
        drawn = np.random.default_rng(0).lognormal(0, math.sqrt(math.log1p(self.cv**2)), (_DRAWN_ROWS, 2))
        return np.asarray(np.rint(drawn / drawn.mean(axis=0) * np.array([self.prompt, self.generated])).clip(1))

    def _read(self, path: Path) -> Floats:
        columns, rows = (self.prompt_column, self.generated_column), []
        try:
            with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
                table = csv.DictReader(file)
                if missing := [name for name in columns if name not in (table.fieldnames or ())]:
                    raise InputError(f"{path}: has no column {missing[0]}: set promptColumn and generatedColumn")
                for row in islice(table, _MOST_ROWS):
                    cells = [(row[name] or "").strip() for name in columns]
                    if not all(cell.isdecimal() and len(cell) < len(str(_MOST_TOKENS)) for cell in cells):
                        raise InputError(f"{path}:{table.line_num}: {cells!a:.60} are not two counts of tokens")
                    rows.append([max(int(cell), 1) for cell in cells])
        except (OSError, csv.Error) as error:
            raise InputError(f"{path}: {error.strerror if isinstance(error, OSError) else error}") from None
        if not rows:
            raise InputError(f"{path}: holds no request")
        return np.array(rows, dtype=float)


class Prefill(Model):
    tokens: Tokens
    time: Span
    """Of a step that reads such a prompt and does nothing else."""


class Shift(Model):
    at: Offset
    prompt_factor: Factor = 1
    generated_factor: Factor = 1


def _usual_prefill() -> list[Prefill]:
    return [Prefill(tokens=tokens, time=time) for tokens, time in ((512, "53ms"), (2048, "137ms"), (8192, "845ms"))]


class Batching(Model):
    """Continuous batching. `concurrency` is the largest batch."""

    step: Span = "29.7ms"
    step_per_request: Span = "0.31ms"
    prefill: Annotated[list[Prefill], Field(min_length=1, default_factory=_usual_prefill)]
    step_tokens: Tokens = 8192
    """The most prompt tokens in one step, unless they are one prompt."""
    cache_tokens: Annotated[int, whole(1, 10**9)] = 1_000_000
    """What a pod's KV cache holds."""
    lengths: Lengths = Field(default_factory=Lengths)
    shifts: list[Shift] = []

    rules = (
        Rule(
            "prefill",
            "must rise in tokens and in time, from above `step`",
            "",
            lambda self: all(a[0] < b[0] and a[1] < b[1] for a, b in pairwise(self.points)),
        ),
    )

    @property
    def points(self) -> list[tuple[float, float]]:
        return [(0.0, 0.0), *((each.tokens, seconds(each.time) - seconds(self.step)) for each in self.prefill)]

    def figures(self, folder: Path) -> ModelServer:
        sizes, times = (np.array(each, dtype=float) for each in zip(*self.points, strict=True))
        return ModelServer(
            seconds(self.step),
            seconds(self.step_per_request),
            sizes,
            times,
            self.step_tokens,
            self.cache_tokens,
            self.lengths.rows(folder),
            tuple((seconds(each.at), each.prompt_factor, each.generated_factor) for each in self.shifts),
        )
