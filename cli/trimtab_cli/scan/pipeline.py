"""Every workload from its metrics to its row: a few are read while others are replayed, and each fails alone."""

import asyncio
import time
from collections.abc import Callable, Sequence

from trimtab.errors import InputError
from trimtab.prometheus.reader import Reader
from trimtab.prometheus.sources import Source
from trimtab_cli.scan.candidate import candidate_for
from trimtab_cli.scan.inventory import Workload
from trimtab_cli.scan.judging import Job, judge
from trimtab_cli.scan.results import Place, Prices, Row, Skip, Skipped
from trimtab_cli.scan.workers import JobFailed, Workers
from trimtab_sim.backtest.past import Past, fetch_past
from trimtab_sim.parallel import usable_cores

READ_AT_ONCE = 2  # workloads. They share one reader, whose own limits bound the requests.
_MOST_WORKERS = 8
_PATIENCE = 900.0  # for one workload's reading, and for its backtest, of which the first also compiles the simulator


class Pipeline:
    def __init__(self, name: str, source: Source, days: float, prices: Prices, with_pages: bool) -> None:
        self._name, self._source, self._days, self._with_pages = name, source, days, with_pages
        self.prices, self.interrupted = prices, False
        self._outcomes: dict[Place, Row | Skipped] = {}

    def run(self, workloads: Sequence[Workload], on_progress: Callable[[float], None]) -> list[Row | Skipped]:
        """One outcome for each workload, also after Ctrl-C."""
        try:
            asyncio.run(self._run(workloads, on_progress))
        except KeyboardInterrupt:
            self.interrupted = True
        unfinished = "The scan was interrupted before it was done.", "Scan again, perhaps fewer with -n or -l."
        return [self._outcomes.get(each.place) or Skipped(each.place, *unfinished) for each in workloads]

    async def _run(self, workloads: Sequence[Workload], on_progress: Callable[[float], None]) -> None:
        count, waiting = min(usable_cores(), _MOST_WORKERS), iter(workloads)
        readers = asyncio.Semaphore(READ_AT_ONCE)

        async def take_each() -> None:
            for workload in waiting:
                self._outcomes[workload.place] = await self._outcome(workload, reader, readers, workers)
                on_progress(len(self._outcomes) / len(workloads))

        async with Reader({self._name: self._source}) as reader, Workers(count, _PATIENCE) as workers:
            try:
                await reader.series(self._name, "vector(1)", time.time())
            except InputError as error:  # a wrong address is one error, not one for each workload
                raise InputError(f"cannot read Prometheus: {str(error).partition(': ')[2]}") from None
            # Each holds one history at most, so reading cannot run far ahead and fill the memory.
            async with asyncio.TaskGroup() as group:
                for _ in range(count + READ_AT_ONCE):
                    group.create_task(take_each())

    async def _outcome(
        self, workload: Workload, reader: Reader, readers: asyncio.Semaphore, workers: Workers
    ) -> Row | Skipped:
        try:
            async with readers:
                job, past = await self._read(workload, reader)
            return await _backtest(workers, job, past)
        except Skip as skip:
            return Skipped(workload.place, skip.cause, skip.cure)
        except Exception as error:  # a fault that one odd manifest brings out must not cost the others
            cause = f"Trimtab failed on it, with {type(error).__name__}: {error}."
            return Skipped(workload.place, cause, "This is a fault in Trimtab. Please report it.")

    async def _read(self, workload: Workload, reader: Reader) -> tuple[Job, Past]:
        found = workload.found
        try:
            async with asyncio.timeout(_PATIENCE):
                candidate = await candidate_for(workload, reader, self._name, self._source)
                past = await fetch_past(reader, candidate.spec, found.namespace, candidate.target, self._days * 86400)
        except TimeoutError:
            raise Skip(f"Reading its history took over {_PATIENCE:g} s.", "Scan it with fewer --days.") from None
        except InputError as error:
            cure = "Check Prometheus, and scan it again. If the queries are too heavy, give fewer --days."
            raise Skip(f"Its metrics could not be read: {str(error).rstrip('.')}.", cure) from None
        return Job(workload.place, found, candidate, self.prices, self._with_pages), past


async def _backtest(workers: Workers, job: Job, past: Past) -> Row:
    try:
        return await workers.run(judge, job, past)
    except InputError as error:
        cure = "Scan again once it has served more, or with more --days."
        cure = cure if past.has_counts else "Have Prometheus scrape kube-state-metrics."
        raise Skip(f"It cannot be backtested: {str(error).rstrip('.')}.", cure) from None
    except JobFailed as error:
        cure = "Scan it again with -l. If memory ran out, give fewer --days."
        raise Skip(f"Its backtest failed: {error}.", cure) from None
