"""`trimtab run`"""

from enum import StrEnum, auto
from pathlib import Path
from typing import Annotated

import typer

from trimtab.errors import InputError
from trimtab_cli.completion import Context, KubeconfigFile


class LogLevel(StrEnum):
    debug = auto()
    info = auto()
    warning = auto()
    error = auto()


def run(
    settings: Annotated[
        Path | None, typer.Option(metavar="FILE", help="YAML that lists the Prometheus servers, under `sources`.")
    ] = None,
    namespace: Annotated[
        list[str] | None, typer.Option(metavar="NS", help="Watch only this namespace. May be repeated.")
    ] = None,
    selector: Annotated[
        str, typer.Option(metavar="LABELS", help="Watch only policies and workloads with these labels: shard=a.")
    ] = "",
    lease: Annotated[
        str | None, typer.Option(metavar="NS/NAME", help="Write only while holding this Lease, so copies can stand by.")
    ] = None,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where to serve /metrics, /healthz and /readyz.")
    ] = "127.0.0.1:8080",
    context: Context = None,
    kubeconfig: KubeconfigFile = None,
    lax_certificates: Annotated[
        bool,
        typer.Option(
            "--lax-certificates", help="Check the API server's certificate as Python did before 3.13: chain and host."
        ),
    ] = False,
    only_clean_up: Annotated[
        bool,
        typer.Option("--hand-back", help="Before an uninstall: wake workloads at zero, end CPU trials, and exit."),
    ] = False,
    log_level: Annotated[LogLevel, typer.Option(help="debug adds every decision.")] = LogLevel.info,
) -> None:
    """Run the operator, in a pod or against the cluster of your kubeconfig."""
    import asyncio
    import logging

    from trimtab.kube.client.login.access import choose_access
    from trimtab.kube.client.shard import Shard
    from trimtab.kube.election import DeposedError, LeaseName
    from trimtab.kube.process import logs
    from trimtab.kube.process.endpoints import Address
    from trimtab.kube.process.lifecycle import Options, operate
    from trimtab.kube.process.settings import Settings, read_settings
    from trimtab.kube.process.uninstall import clean_up

    shard, address = Shard.parse(namespace or (), selector), Address.parse(listen)
    lease_name = None if lease is None else LeaseName.parse(lease)
    chosen = read_settings(settings) if settings else Settings()
    access = choose_access(context, kubeconfig)
    logs.configure(log_level)
    try:
        if not only_clean_up:
            asyncio.run(operate(Options(chosen, shard, address, lease_name, access, lax_certificates)))
        elif not asyncio.run(clean_up(shard, lease_name, access, lax_certificates)):
            raise typer.Exit(1)
    except DeposedError as error:
        logging.getLogger("trimtab").error("%s. Ending, to start again as a standby", error)
        raise typer.Exit(1) from None
    except (InputError, typer.Exit):
        raise
    except Exception:
        logging.getLogger("trimtab").exception("The operator failed")
        raise typer.Exit(1) from None
