"""What the administrator decides, and a policy cannot."""

from pathlib import Path

from trimtab.errors import InputError
from trimtab.policy.documents import read_documents
from trimtab.policy.schema import Model, Name
from trimtab.prometheus.sources import Source


class Settings(Model):
    sources: dict[Name, Source] = {}
    """The Prometheus servers that policies may name."""


def read_settings(path: Path) -> Settings:
    documents = read_documents(path)
    if len(documents) > 1:
        raise InputError(f"{documents[1].place()}: settings are one YAML document, and this is a second")
    return documents[0].parse(Settings, documents[0].content) if documents else Settings()
