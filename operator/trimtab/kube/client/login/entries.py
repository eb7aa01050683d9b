"""The fields of a kubeconfig file. Those that Trimtab has no use for are ignored."""

import base64
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator


def _beside_its_file(path: str, info: ValidationInfo) -> str:
    return str(Path(info.context or "", path))


def _command(command: str, info: ValidationInfo) -> str:
    """A bare name is looked up on PATH."""
    return _beside_its_file(command, info) if Path(command).name != command else command


def _decoded(text: Any) -> Any:
    return base64.b64decode("".join(text.split()), validate=True) if isinstance(text, str) else text


_File = Annotated[str, AfterValidator(_beside_its_file)]
_Data = Annotated[bytes, BeforeValidator(_decoded)]


class Entry(BaseModel):
    """Validated with its file's folder as the context."""

    model_config = ConfigDict(frozen=True, alias_generator=lambda name: name.replace("_", "-"), defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _drop_blanks(cls, given: Any) -> Any:
        """Tools write null or an empty string for what is not set."""
        if not isinstance(given, dict):
            return given
        return {key: value for key, value in given.items() if value not in (None, "")}

    def __repr_args__(self) -> list[tuple[str, Any]]:
        """Keeps secrets out of logs and tracebacks."""
        return []


class _Extension(Entry):
    name: str = ""
    extension: Any = None


class Cluster(Entry):
    server: str = ""
    tls_server_name: str = ""
    insecure_skip_tls_verify: bool = False
    certificate_authority: _File = ""
    certificate_authority_data: _Data = b""
    proxy_url: str = ""
    disable_compression: bool = False
    extensions: tuple[_Extension, ...] = ()


class _Variable(Entry):
    name: str = ""
    value: str = ""


class Plugin(Entry):
    api_version: str = Field("", alias="apiVersion")
    command: Annotated[str, AfterValidator(_command)] = ""
    args: tuple[str, ...] = ()
    env: tuple[_Variable, ...] = ()
    install_hint: str = Field("", alias="installHint")
    provide_cluster_info: bool = Field(False, alias="provideClusterInfo")
    interactive_mode: Literal["Never", "IfAvailable", "Always"] = Field("IfAvailable", alias="interactiveMode")


class _Provider(Entry):
    name: str = ""
    config: dict[str, str | None] = {}


class User(Entry):
    token: str = ""
    token_file: _File = Field("", alias="tokenFile")
    username: str = ""
    password: str = ""
    client_certificate: _File = ""
    client_certificate_data: _Data = b""
    client_key: _File = ""
    client_key_data: _Data = b""
    plugin: Plugin | None = Field(None, alias="exec")
    auth_provider: _Provider | None = None
    as_user: str = Field("", alias="as")
    as_uid: str = ""
    as_groups: tuple[str, ...] = ()
    as_user_extra: dict[str, tuple[str, ...]] = {}


class Context(Entry):
    cluster: str = ""
    user: str = ""
    namespace: str = ""


class _NamedCluster(Entry):
    name: str = ""
    entry: Cluster = Field(default_factory=Cluster, alias="cluster")


class _NamedUser(Entry):
    name: str = ""
    entry: User = Field(default_factory=User, alias="user")


class _NamedContext(Entry):
    name: str = ""
    entry: Context = Field(default_factory=Context, alias="context")


class File(Entry):
    current_context: str = ""
    clusters: tuple[_NamedCluster, ...] = ()
    users: tuple[_NamedUser, ...] = ()
    contexts: tuple[_NamedContext, ...] = ()
