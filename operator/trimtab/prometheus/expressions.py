"""The PromQL of the presets, for one target or many, now or in the past."""

from collections.abc import Collection

from trimtab.prometheus.presets import SYSTEMS
from trimtab.prometheus.selection import Key, Shape

SIGNAL_LABEL = "trimtab_signal"
_POD_LABEL, _PART_LABEL = "trimtab_pod", "trimtab_part"
_LOOKBACK_MS = 300_000


class Expressions:
    """Each gives one series per target, labelled with `key_labels`; the buckets give one per target and `le`."""

    def __init__(self, shape: Shape, keys: Collection[Key]) -> None:
        assert shape.preset
        self._shape, self._system = shape, SYSTEMS[shape.preset]
        self._matchers = shape.matchers(keys)
        self.key_labels = shape.key_labels

    def by_signal(self) -> dict[str, str]:
        system = self._system
        queries = {"arrivals": self._arrivals(system.arrivals)} if system.arrivals else {}
        queries["completions"] = self._rate(system.completions)
        for signal, gauges in system.gauges.items():
            queries[signal] = " + ".join(self._total(self._level(self._selector(gauge))) for gauge in gauges)
        queries["latency"] = " / ".join(self._rate(f"{system.histogram}_{of}", system.timed) for of in ("sum", "count"))
        if system.units_per_second != 1:
            queries["latency"] += f" / {system.units_per_second}"
        buckets = self._selector(f"{system.histogram}_bucket", system.timed)
        queries["latencyBuckets"] = self._total(self._per_second(buckets), "le")
        if system.rejections:
            queries["rejected"] = self._rate(system.completions, system.rejections)
        queries["age"] = self.age()
        return queries

    def age(self) -> str:
        # The newest sample counts: a pod that pushed its metrics and left lingers, and must not block a scale-down.
        requests = self._selector(self._system.arrivals or self._system.completions)
        return f"time() - max by ({', '.join(self.key_labels)}) ({self._shape.named(f'timestamp({requests})')})"

    def coverage(self) -> dict[str, str]:
        """How many pods have dropped out of the totals because their scrapes fail, and how many are still in them."""
        requests = self._selector(self._system.arrivals or self._system.completions)
        count, scraped = f"count by ({', '.join(self.key_labels)})", self._per_pod(requests)
        failing = self._per_pod(f"last_over_time({requests}[5m]) and on (job, instance) up == 0")
        queries = {"unscraped": f"{count} ({failing} unless {scraped})"}
        return queries | ({"scraped": f"{count} ({scraped})"} if self._system.in_each_pod else {})

    def _selector(self, metric: str, more: str = "") -> str:
        return f"{metric}{{{self._matchers}{more and ','}{more}}}"

    def _rate(self, metric: str, more: str = "") -> str:
        return self._total(self._per_second(self._selector(metric, more)))

    def _arrivals(self, metric: str) -> str:
        system, counter = self._system, self._selector(metric)
        if not system.pending:
            return self._rate(metric)
        parts = [self._rise(self._selector(each)) for each in (metric, *system.unsent)]
        parts.append(self._growth(self._selector(system.pending), counter))
        # A union, where a sum would be empty if any part were. The parts count only for as long as the counter does.
        union = " or ".join(f'label_replace({part}, "{_PART_LABEL}", "{n}", "", "")' for n, part in enumerate(parts))
        total = self._total(f"({union}) and ignoring ({_PART_LABEL}) ({self._per_second(counter)})")
        return f"clamp_min({total}, 0)"

    def _rise(self, counter: str) -> str:
        """Per second, even of a series that has ended."""
        return f"irate({counter}[5m])"

    def _growth(self, gauge: str, counter: str) -> str:
        """Per second, and negative for a fall, which irate would take for a reset."""
        # No function gives the time between two samples, but a counter of the same scrape does if it rose.
        change, per_second = f"idelta({gauge}[5m])", f"irate({counter}[5m]) / idelta({counter}[5m]) > 0"
        return f"{change} * ({per_second}) or (irate({gauge}[5m]) and {change} > 0)"

    def _per_second(self, counter: str) -> str:
        # irate takes the last two samples, whatever the scrape interval. The `and` drops pods that are gone.
        return f"irate({counter}[5m]) and {counter}"

    def _level(self, gauge: str) -> str:
        return gauge

    def _total(self, series: str, *kept: str) -> str:
        return f"sum by ({', '.join((*self.key_labels, *kept))}) ({self._per_pod(series, *kept)})"

    def _per_pod(self, series: str, *kept: str) -> str:
        """Each pod is taken from only one of the jobs that scrape it."""
        scrape = dict.fromkeys((*self._shape.labels, *kept, "job", "instance", "pod", "prometheus_replica"))
        scrapes = self._shape.named(f"sum by ({', '.join(scrape)}) ({series})")
        for label in ("instance", "pod"):  # the pod's name where there is one, since jobs may use different ports
            scrapes = f'label_replace({scrapes}, "{_POD_LABEL}", "$1", "{label}", "(.+)")'
        group = ", ".join((*self.key_labels, *kept))
        return f"max by ({group}, {_POD_LABEL}) ({scrapes})"


class StepExpressions(Expressions):
    """Means over the step that ends at each point, so that a burst between two points is not lost."""

    def __init__(self, shape: Shape, key: Key, step_ms: int, max_age: float) -> None:
        super().__init__(shape, [key])
        self._step_ms, self._max_age = step_ms, max_age

    def pods(self) -> str | None:
        """How many pods export the request counter, unless it comes from a proxy in front of them."""
        requests = self._selector(self._system.arrivals or self._system.completions)
        return f"count({self._per_pod(self._fresh(requests))})" if self._system.in_each_pod else None

    def _per_second(self, counter: str) -> str:
        return step_rate(counter, self._step_ms, f"irate({counter}[5m]) and {self._fresh(counter)}")

    def _rise(self, counter: str) -> str:
        return self._per_second(counter)

    def _growth(self, gauge: str, counter: str) -> str:
        before = f"{gauge} offset {self._step_ms}ms"
        over_step = f"({gauge} - {before}) / (timestamp({gauge}) - timestamp({before}) > 0)"
        return f"{over_step} or {super()._growth(gauge, counter)}"

    def _level(self, gauge: str) -> str:
        return f"avg_over_time({gauge}[{self._step_ms}ms]) or ({gauge} and {self._fresh(gauge)})"

    def _fresh(self, series: str) -> str:
        return f"timestamp({series}) >= time() - {self._max_age:g}"


def step_rate(counter: str, step_ms: int, latest: str) -> str:
    """Each series' mean rate over the step. `latest` serves steps below the scrape interval."""
    # rate() misses what happens between one window's last sample and the next one's first. The difference of the
    # two ends does not, but holds only without a reset.
    before = f"{counter} offset {step_ms}ms"
    exact = f"({counter} - {before}) / (timestamp({counter}) - timestamp({before})) >= 0"
    unbroken = f"resets({counter}[{step_ms + _LOOKBACK_MS}ms]) == 0"
    return f"({exact} and {unbroken}) or rate({counter}[{step_ms}ms]) or ({latest})"


def combined(queries: dict[str, str]) -> str:
    """All signals in one query, which also evaluates them at one instant."""
    return " or ".join(f'label_replace({query}, "{SIGNAL_LABEL}", "{name}", "", "")' for name, query in queries.items())
