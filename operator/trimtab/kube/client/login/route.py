"""The way to a cluster: its address, the proxy before it, and TLS."""

import ipaddress
import os
import ssl
from pathlib import Path
from tempfile import TemporaryDirectory

from yarl import URL

from trimtab.errors import InputError
from trimtab.kube.client.login.entries import Cluster
from trimtab.kube.client.login.proof import file_or_data


def server_of(cluster: Cluster) -> URL:
    return _address("the cluster's server", cluster.server).with_query(None).with_fragment(None)


def proxy_of(cluster: Cluster) -> URL | None:
    if cluster.proxy_url:
        return _address("the cluster's proxy-url", cluster.proxy_url)
    server = server_of(cluster)
    name = f"{server.scheme.upper()}_PROXY"
    return _address(name, _variable(name)) if _variable(name) and not _exempt(server) else None


def tls_context(cluster: Cluster, certificate: bytes, lax: bool) -> ssl.SSLContext:
    authority = file_or_data("certificate-authority", cluster.certificate_authority, cluster.certificate_authority_data)
    if authority and cluster.insecure_skip_tls_verify:
        raise InputError("the cluster has both a certificate authority and insecure-skip-tls-verify: keep one")
    try:
        context = ssl.create_default_context(cadata=authority.decode("ascii", "ignore") or None)
    except ssl.SSLError:
        raise InputError("the certificate-authority holds no PEM certificate") from None
    if lax:
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if cluster.insecure_skip_tls_verify:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    if certificate:
        _present(context, certificate)
    return context


def _present(context: ssl.SSLContext, certificate: bytes) -> None:
    try:
        # Python takes a key only from a file. No other user can enter this folder.
        with TemporaryDirectory() as folder:
            file = Path(folder, "client.pem")
            file.write_bytes(certificate)
            context.load_cert_chain(file, password="")  # With no password, OpenSSL would ask for one.
    except ssl.SSLError:
        raise InputError("the client certificate and its key must be a pair, in PEM and not encrypted") from None
    except OSError as error:
        raise InputError(f"the client certificate needs a temporary folder: {error.strerror}") from None


def _address(name: str, text: str) -> URL:
    """The error does not quote it, since it can hold a password."""
    try:
        url = URL(text if "://" in text else f"http://{text}")
        if url.scheme in ("http", "https") and url.host:
            return url
    except ValueError:
        pass
    hint = "; SOCKS is not supported" if text.startswith("socks") else ""
    raise InputError(f"{name} must be an http or https address{hint}")


def _variable(name: str) -> str:
    return os.environ.get(name) or os.environ.get(name.lower(), "")


def _exempt(server: URL) -> bool:
    """Go's reading of NO_PROXY. Python's has no address ranges, and would send loopback through the proxy."""
    host = server.host or ""
    entries = ["localhost", "127.0.0.0/8", "::1", *_variable("NO_PROXY").lower().split(",")]
    return any(_covers(entry.strip().removesuffix(f":{server.port}").strip("[]"), host) for entry in entries)


def _covers(entry: str, host: str) -> bool:
    try:
        return ipaddress.ip_address(host) in ipaddress.ip_network(entry, strict=False)
    except ValueError:
        domain = entry.removeprefix("*")
        return entry == "*" or bool(domain and f".{host}".endswith(f".{domain.lstrip('.')}") and domain != f".{host}")
