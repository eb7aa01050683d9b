"""The Prometheus that `--prometheus` or `--settings` names."""

from pathlib import Path

from pydantic import ValidationError

from trimtab.errors import InputError
from trimtab.kube.process.settings import read_settings
from trimtab.policy.documents import faults_of
from trimtab.prometheus.sources import Source


def chosen_source(url: str | None, settings: Path | None, name: str | None) -> tuple[str, Source]:
    """With its name. If none is asked for, that is the settings' only source, or else `default`."""
    if settings:
        sources = read_settings(settings).sources
        name = name or (next(iter(sources)) if len(sources) == 1 else "default")
        if name not in sources:
            raise InputError(f"{settings}: sources: none is named {name}")
        return name, sources[name]
    try:
        return name or "default", Source.model_validate({"url": url, "timeout": "2m"})
    except ValidationError as invalid:
        raise InputError(f"--prometheus: {faults_of(Source, invalid)[0][1]}") from None
