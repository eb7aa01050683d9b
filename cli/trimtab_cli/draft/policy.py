"""The drafted policy: each value, with what it came from."""

from collections.abc import Iterator
from statistics import median_low

from trimtab.policy.spec import GROUP, KIND, VERSION
from trimtab_cli.draft import carried
from trimtab_cli.draft.concurrency import concurrency
from trimtab_cli.draft.lines import Entry, remark, spell
from trimtab_cli.draft.measure import Measured
from trimtab_cli.draft.metrics import drafts_cpu_alone, metrics_entries
from trimtab_cli.draft.objective import cpu_objective, request_objective
from trimtab_cli.draft.survey import Survey

_LONGEST_STARTUP = 7200


def draft_policy(found: Survey, measured: Measured | None, name: str | None = None, command: str = "init") -> str:
    """`measured` is None if there is no Prometheus to ask. Without a `name`, the policy has the workload's."""
    target = measured.views[0].target if measured and measured.views else found.target
    cpu_alone = drafts_cpu_alone(found, measured)
    replicas = (
        *carried.bounds(found),
        *(() if cpu_alone else (concurrency(found, measured),)),
        *_startup(found),
        *carried.behaviour(found),
        *carried.keda_extras(found),
    )
    spec = (
        Entry("mode", "Recommend", _hand_over(found)),
        Entry("targets", [target.model_dump(by_alias=True, exclude_defaults=True)]),
        Entry("metrics", tuple(metrics_entries(found, measured))),
        Entry("objective", (cpu_objective(found, measured) if cpu_alone else request_objective(measured),)),
        Entry("replicas", replicas),
    )
    entries = (
        remark(
            f"Drafted by `trimtab {command}` from the {target.kind} {target.name}. Review what says GUESS or CHECK."
        ),
        *(remark(f"CHECK: you may not list {plural}, so the draft ignores them.") for plural in found.unseen),
        Entry("apiVersion", f"{GROUP}/{VERSION}"),
        Entry("kind", KIND),
        Entry("metadata", {"name": name or target.name, "namespace": found.namespace}),
        Entry("spec", spec),
    )
    return "\n".join([*spell(entries), ""])


def _hand_over(found: Survey) -> str:
    text = "Recommend changes no workload: `trimtab explain` shows what Trimtab would do. To hand over, set Auto"
    text += f", then delete {autoscaler}." if (autoscaler := carried.autoscaler_of(found)) else "."
    if writers := found.replica_writers():
        text += f" CHECK: the manifest from {' and '.join(writers)} sets `replicas`; see docs/how-to/migrating.md."
    return text


def _startup(found: Survey) -> Iterator[Entry]:
    # A pod that was unready for a while in mid-life looks as if it took that long to start.
    if times := [each for each in found.startup_times() if each <= _LONGEST_STARTUP]:
        pods = f"the median of {len(times)} pods" if times[1:] else "in its one ready pod"
        why = f"From creation to ready, {pods}. Trimtab goes on to measure it."
        yield Entry("startupTime", f"{max(median_low(times), 1):g}s", why)
    else:
        yield Entry("startupTime", "30s", "GUESS: no ready pod shows how long a start takes. Trimtab will measure it.")
