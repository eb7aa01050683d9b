"""The PromQL of the presets, for one target or many, now or in the past."""

from collections.abc import Collection

from trimtab.prometheus.presets import SYSTEMS
from trimtab.prometheus.selection import Key, Shape

SIGNAL_LABEL = "trimtab_signal"
_POD_LABEL = "trimtab_pod"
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
        queries = {"arrivals": self._rate(system.arrivals)} if system.arrivals else {}
        queries["completions"] = self._rate(system.completions)
        for signal, gauges in system.gauges.items():
            queries[signal] = " + ".join(self._total(self._level(self._selector(gauge))) for gauge in gauges)
        queries["latency"] = f"{self._rate(f'{system.histogram}_sum')} / {self._rate(f'{system.histogram}_count')}"
        if system.units_per_second != 1:
            queries["latency"] += f" / {system.units_per_second}"
        queries["latencyBuckets"] = self._total(self._per_second(self._selector(f"{system.histogram}_bucket")), "le")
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
