"""What a kubeconfig's user shows to the API server: a token or a password, a certificate, and whom to act as."""

import base64
import time
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

from trimtab.errors import InputError
from trimtab.kube.client.login.entries import User

# Files rotate with no notice.
_FILE_SECONDS = 60.0


@dataclass(frozen=True)
class Proof:
    expires: float
    """A Unix time, or infinity."""
    authorization: str = field(default="", repr=False)
    certificate: bytes = field(default=b"", repr=False)
    """A client certificate and its key, as PEM."""


def stored_proof(user: User) -> Proof:
    """From the kubeconfig and the files that it names."""
    token, basic = _token(user), user.username or user.password
    if token and basic:
        raise InputError("the user has both a token and a username or password: keep one")
    if basic:
        authorization = f"Basic {base64.b64encode(f'{user.username}:{user.password}'.encode()).decode()}"
    else:
        authorization = bearer(token)
    certificate = file_or_data("client-certificate", user.client_certificate, user.client_certificate_data)
    if certificate:
        if not (key := file_or_data("client-key", user.client_key, user.client_key_data)):
            raise InputError("the user has a client certificate, but no client-key")
        certificate += b"\n" + key
    return Proof(time.time() + _FILE_SECONDS, authorization, certificate)


def bearer(token: str) -> str:
    token = token.strip()
    if not (token.isascii() and token.isprintable()):
        raise InputError("the token must be one line of ASCII")
    return token and f"Bearer {token}"


def impersonation(user: User) -> list[tuple[str, str]]:
    """Headers, some of them repeated."""
    headers = [("Impersonate-Uid", user.as_uid)] if user.as_uid else []
    headers += [("Impersonate-Group", group) for group in user.as_groups]
    for key, values in user.as_user_extra.items():
        headers += [(f"Impersonate-Extra-{quote(key, safe='')}", value) for value in values]
    if user.as_user:
        headers.append(("Impersonate-User", user.as_user))
    elif headers:
        raise InputError("the user has as-uid, as-groups or as-user-extra, but no `as`")
    if not all(value.isprintable() for _, value in headers):
        raise InputError("the user's as, as-uid, as-groups and as-user-extra must hold no control characters")
    return headers


def file_or_data(name: str, path: str, data: bytes) -> bytes:
    if path and data:
        raise InputError(f"both {name} and {name}-data are set: keep one")
    try:
        return Path(path).read_bytes() if path else data
    except (OSError, ValueError) as error:
        # The path is left out, since the secret itself is sometimes pasted there.
        raise InputError(f"the {name} cannot be read: {getattr(error, 'strerror', 'not a path')}") from None


def _token(user: User) -> str:
    if provider := user.auth_provider:
        if provider.name != "oidc":
            raise InputError(f"the auth-provider {provider.name!r} is not supported: use its exec plugin")
        if not (token := provider.config.get("id-token")):
            raise InputError("the auth-provider has no id-token: run any kubectl command to get one")
        return token
    if not user.token_file:
        return user.token
    try:
        if token := file_or_data("tokenFile", user.token_file, b"").decode(errors="replace").strip():
            return token
        raise InputError("the tokenFile is empty")
    except InputError:
        if user.token:
            return user.token
        raise
