"""What is to be deployed: a pool whose members are a StatefulSet's pods, and its broker."""

from dataclasses import dataclass
from typing import Any

from orchestrator.deploy.serving import Agents
from ttlnet.errors import InputError
from ttlnet.scenario.format import Scenario
from ttlnet.scenario.units import Bytes

Manifest = dict[str, Any]
_POOL = "pool"
# All else in a scenario names its own caches, or plays no part in serving.
_KEPT = {"policy", "utility", "http"}


@dataclass(frozen=True)
class Instance:
    """`scenario` is the document that every pod reads. `tls_secret` names the site's key pair."""

    name: str
    image: str
    replicas: int
    scenario: dict[str, Any]
    agents: Agents
    cluster_domain: str
    service_type: str
    namespace: str | None = None
    storage_class: str | None = None
    tls_secret: str | None = None

    def labels(self, component: str) -> dict[str, str]:
        return {
            "app.kubernetes.io/name": "ttlnet",
            "app.kubernetes.io/instance": self.name,
            "app.kubernetes.io/component": component,
        }

    def manifest(self, version: str, kind: str, name: str, component: str, **more: Any) -> Manifest:
        where = {"namespace": self.namespace} if self.namespace else {}
        metadata = {"name": name, **where, "labels": self.labels(component)}
        return {"apiVersion": version, "kind": kind, "metadata": metadata, **more}

    def service(self, name: str, component: str, ports: dict[str, int], **more: Any) -> Manifest:
        """Each of the `ports` leads to the container's port of that name."""
        listed = [{"name": key, "port": port, "targetPort": key} for key, port in ports.items()]
        spec = {"selector": self.labels(component), "ports": listed, **more}
        return self.manifest("v1", "Service", name, component, spec=spec)

    def pod(self, component: str, user: int, container: Manifest, **more: Any) -> Manifest:
        """A template for pods that have no more rights than they need."""
        confined = {"allowPrivilegeEscalation": False, "capabilities": {"drop": ["ALL"]}}
        spec = {
            "automountServiceAccountToken": False,
            "enableServiceLinks": False,
            "securityContext": {
                "runAsNonRoot": True,
                "runAsUser": user,
                "runAsGroup": user,
                "fsGroup": user,
                # Otherwise each start would walk every file of the disk.
                "fsGroupChangePolicy": "OnRootMismatch",
                "seccompProfile": {"type": "RuntimeDefault"},
            },
            "containers": [{"name": component, **container, "securityContext": confined}],
            **more,
        }
        return {"metadata": {"labels": self.labels(component)}, "spec": spec}


def pool_scenario(given: Scenario, source: str | None, name: str, most: int) -> dict[str, Any]:
    """The given one's settings, for as many members as there may be pods. Raises InputError."""
    pools = list(given.pools.values())
    one_pool = len(pools) == 1 and set(pools[0].members) == given.caches.keys()
    if len(given.caches) > 1 and not one_pool:
        raise InputError(f"{source}: expected one cache, or one pool of all its caches")
    capacity, *others = set(given.caches.values())
    if others or not isinstance(capacity, Bytes):
        raise InputError(
            f"{source or '--capacity'}: every pod has the same capacity, in bytes; "
            "pass --capacity 1GB"
        )
    members = [f"{name}-{ordinal}" for ordinal in range(most)]
    pool = {"members": members} | ({"hop_cost": pools[0].hop_cost} if pools else {})
    links = {} if given.links.price is None else {"links": {"price": given.links.price}}
    return {
        "format": given.format,
        "caches": dict.fromkeys(members, f"{int(capacity)}B"),
        "pools": {_POOL: pool},
        "demands": [{"path": [_POOL]}],
        **links,
        **given.model_dump(mode="json", include=_KEPT, exclude_defaults=True),
    }


def from_secret(secret: str, key: str) -> Manifest:
    return {"secret": {"secretName": secret, "items": [{"key": key, "path": key}]}}
