"""`ttlnet kubernetes`: its options, and the manifests that they describe."""

import argparse
import re
from pathlib import Path
from typing import Any

from orchestrator.cli.serve.parsers import add_cache_options
from ttlnet.errors import InputError, printable, quoted

_LARGEST_POOL = 64
_LABEL = r"[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?"
_DOTTED = rf"(?=.{{1,200}}\Z){_LABEL}(\.{_LABEL})*", "small letters, digits, - and ."
_IMAGE = r"[a-zA-Z0-9][!-~]*", "an image, such as registry.example/ttlnet:1"
# What Kubernetes allows. Its controllers add to a name, and the whole must fit 63 characters.
_FORMS = {
    "name": (
        r"[a-z]([-a-z0-9]{0,38}[a-z0-9])?",
        "up to 40 small letters, digits and -, from a letter",
    ),
    "namespace": (_LABEL, "up to 63 small letters, digits and -"),
    **dict.fromkeys(("cluster_domain", "storage_class", "tls_secret"), _DOTTED),
    **dict.fromkeys(("image", "broker_image"), _IMAGE),
}


def add_kubernetes_options(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(handler=_kubernetes)
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", nargs="?", help="one cache or one pool, for its settings")
    add("--image", required=True, help="built from the Dockerfile, where the cluster can pull it")
    add("--out", metavar="DIR", default="kubernetes", help="default: %(default)s")
    add("--name", default="ttlnet", help="of the pool and its Service (default: %(default)s)")
    add("--namespace", metavar="NAME", help="default: kubectl's")
    add("--replicas", type=int, metavar="N", default=3, help="pods at first (default: %(default)s)")
    add("--most-replicas", type=int, metavar="N", default=16, help="default: %(default)s")
    kinds = ["ClusterIP", "NodePort", "LoadBalancer"]
    add("--service-type", choices=kinds, default=kinds[0], help="for users (default: %(default)s)")
    add("--storage-class", metavar="NAME", help="of the disks (default: the cluster's)")
    add("--tls-secret", metavar="NAME", help="a Secret with the site's certificate and key")
    add("--cluster-domain", metavar="DOMAIN", default="cluster.local", help="default: %(default)s")
    add("--broker-image", metavar="IMAGE", help="in place of Mosquitto's own")
    add_cache_options(parser, disk=None)


def _kubernetes(options: dict[str, Any]) -> None:
    from orchestrator.cli.serve.containers import agents_for
    from orchestrator.deploy.kubernetes import broker
    from orchestrator.deploy.kubernetes.files import POOL_FILE, SECRETS_FILE, write_manifests
    from orchestrator.deploy.kubernetes.pool import Instance, pool_scenario
    from orchestrator.serve.configs import serving_scenario
    from ttlnet.scenario.loading import load_scenario

    _check(options)
    name, source, folder = options["name"], options["scenario"], Path(options["out"])
    given = serving_scenario(source, options["capacity"])
    document = pool_scenario(given, source, name, options["most_replicas"])
    agents = agents_for(options, load_scenario(document), "Name its Service, as in http://web:8000")
    instance = Instance(
        name,
        options["image"],
        options["replicas"],
        document,
        agents,
        options["cluster_domain"],
        options["service_type"],
        options["namespace"],
        options["storage_class"],
        f"{name}-tls" if agents.key_pair else options["tls_secret"],
    )
    write_manifests(instance, options["broker_image"] or broker.IMAGE, folder)
    print(printable(f"wrote {folder / POOL_FILE}, and {folder / SECRETS_FILE}, which is private"))


def _check(options: dict[str, Any]) -> None:
    for key, (form, words) in _FORMS.items():
        if (text := options[key]) is not None and not re.fullmatch(form, text):
            raise InputError(f"--{key.replace('_', '-')}: expected {words}; got {quoted(text)}")
    if not 2 <= (most := options["most_replicas"]) <= _LARGEST_POOL:
        raise InputError(f"--most-replicas: must be from 2 to {_LARGEST_POOL}; got {most}")
    if not 1 <= (replicas := options["replicas"]) <= most:
        raise InputError(f"--replicas: must be from 1 to --most-replicas, {most}; got {replicas}")
    if options["tls_secret"] and (options["tls_cert"] or options["tls_key"]):
        raise InputError("--tls-secret: stands in place of --tls-cert and --tls-key")
    if options["tls_secret"] == options["name"]:
        raise InputError("--tls-secret: the pool's own Secret has that name; give another --name")
    if options["storage_class"] and options["disk_capacity"] is None:
        raise InputError("--storage-class: goes with --disk-capacity")
    if options["behind"]:
        raise InputError("--behind: every member of a pool reaches every origin")
