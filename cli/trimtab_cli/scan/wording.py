"""What a scan says, in the words that the terminal and the page share."""

from collections import defaultdict
from collections.abc import Iterator

from trimtab_cli.scan.results import HOURS_PER_MONTH, Amount, Origin, Place, Row, Scan, total

FIGURES = ("Replicas", "Saving", "Cores", "GPUs", "Money/month")
_NOTICEABLE = 0.5  # replicas
_ORIGINS: dict[Origin, str] = {
    "measured": "the last day's 95th percentile, and a fifth more. It is not your SLO.",
    "bucket": "the upper bound of the wide bucket that holds the last day's 95th percentile.",
    "autoscaler": "its autoscaler's CPU target, kept for as much of the time as in the last day.",
    "default": "Trimtab's default ceiling on CPU use, as no autoscaler states one.",
    "policy": "the objective of the AutoscalerPolicy that it already has.",
}


def counted(count: int) -> str:
    return f"{count:,} workload{'s' * (count != 1)}"


def period(scan: Scan) -> str:
    return "the last day" if scan.days == 1 else f"the last {scan.days:g} days"


def headline(scan: Scan) -> str:
    if not scan.rows:
        return "No workload could be backtested." if scan.skipped else "There is no Deployment or StatefulSet to scan."
    if not scan.savings:
        return f"No saving was found in {counted(len(scan.rows))}."
    return f"Trimtab would save {_amount(total(scan.savings))}, on {len(scan.savings)} of {counted(len(scan.rows))}."


def detail(scan: Scan) -> str:
    sentences = [] if scan.complete else ["The scan was interrupted, so this is only a part."]
    if scan.savings and (count := len(scan.sure_savings)) < len(scan.savings):
        sure = f"Confidence is high for {_amount(total(scan.sure_savings))}."
        sentences.append(sure if count else "None of that saving has high confidence.")
    if total(scan.additions).replicas >= _NOTICEABLE:
        sentences.append(f"Trimtab would add {_amount(total(scan.additions))}, on {counted(len(scan.additions))}.")
    return " ".join(sentences)


def _amount(amount: Amount) -> str:
    if not (amount.cores or amount.gpus):
        return f"{amount.replicas:,.1f} replicas"
    gpus = f" and {amount.gpus:,.1f} GPUs" if amount.gpus else ""
    return f"{amount.cores:,.1f} cores{gpus}, or {amount.money_per_month:,.0f} a month"


def figures(row: Row) -> list[str]:
    """Under `FIGURES`. A dash is nothing to state, and a question mark is unknown."""
    if not (saving := row.saving):
        return [f"{row.replicas:,.1f}", "-", "-", "-", "-"]
    return [
        f"{row.replicas:,.1f}",
        f"{row.share:z.0%}",
        "?" if saving.cores is None else f"{saving.cores:z,.1f}",
        f"{saving.gpus:z,.1f}" if saving.gpus else "-",
        "?" if saving.money_per_month is None else f"{saving.money_per_month:z,.0f}",
    ]


def skipped_by_cause(scan: Scan) -> dict[tuple[str, str], list[Place]]:
    groups = defaultdict(list)
    for each in scan.skipped:
        groups[each.cause, each.cure].append(each.place)
    return groups


def assumptions(scan: Scan) -> Iterator[str]:
    yield (
        f"Replicas is the mean count that ran in {period(scan)}. The saving is simulated on that history, and is"
        " negative where Trimtab would run more."
    )
    yield (
        f"A requested core costs {scan.prices.core_hour:g} an hour and a GPU {scan.prices.gpu_hour:g} (--core-price,"
        f" --gpu-price), for {HOURS_PER_MONTH} hours a month. Memory is not priced, and nodes must go for money to be"
        " saved."
    )
    if any(row.saving and row.saving.cores is None for row in scan.rows):
        yield "A question mark stands for pods that request no CPU. Give them a request to see cores and money."
    used = {row.objective.origin for row in scan.rows}
    yield from (
        f'An objective marked "{origin}" is {meaning}' for origin, meaning in _ORIGINS.items() if origin in used
    )
