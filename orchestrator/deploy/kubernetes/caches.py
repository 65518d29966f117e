"""The caches' StatefulSet, its settings, and the Services that lead to it."""

import math

import yaml

from orchestrator.deploy import serving
from orchestrator.deploy.kubernetes import broker
from orchestrator.deploy.kubernetes.pool import Instance, Manifest, from_secret
from ttlnet.textfile import read_text

# Keys of the pool's Secret.
NEIGHBOURS_SECRET, PASSWORD, PURGE_TOKEN = "neighbours", "broker-password", "purge-token"
_PORTS = {
    "users": serving.USERS_PORT,
    "neighbours": serving.NEIGHBOUR_PORT,
    "admin": serving.ADMIN_PORT,
}
# A pod that is ending serves this long, since nodes go on sending it users for a moment.
_LINGER_SECONDS = 5
# Besides the capacity: a process with the bodies on their way, and a file system's own blocks.
_WORKER_BYTES, _DISK_MARGIN = 250_000_000, 1.2


def cache_manifests(instance: Instance) -> list[Manifest]:
    name, config = instance.name, instance.agents.config
    settings = {"scenario.yaml": yaml.safe_dump(instance.scenario, sort_keys=False)}
    if config.ca_file:
        settings["origin-ca.crt"] = read_text(config.ca_file)
    users = {"users": 443 if instance.tls_secret else 80}
    # A pod is a member from before it serves until it has gone, so that no purge misses it.
    headless = {"clusterIP": "None", "publishNotReadyAddresses": True}
    neighbours, admin = ({key: _PORTS[key]} for key in ("neighbours", "admin"))
    budget = {"maxUnavailable": 1, "selector": {"matchLabels": instance.labels("cache")}}
    return [
        instance.manifest("v1", "ConfigMap", name, "cache", data=settings),
        instance.service(name, "cache", users, type=instance.service_type),
        instance.service(f"{name}-members", "cache", neighbours, **headless),
        instance.service(f"{name}-admin", "cache", admin),
        instance.manifest("policy/v1", "PodDisruptionBudget", name, "cache", spec=budget),
        instance.manifest("apps/v1", "StatefulSet", name, "cache", spec=_pods(instance)),
    ]


def _pods(instance: Instance) -> Manifest:
    agents, selector = instance.agents, {"matchLabels": instance.labels("cache")}
    volumes = _volumes(instance)
    mounts = [{"name": v["name"], "mountPath": at, "readOnly": True} for at, v in volumes.items()]
    claims = {}
    if disk := agents.config.disk:
        mounts.append({"name": "disk", "mountPath": serving.DISK_FOLDER})
        claims["volumeClaimTemplates"] = [_claim(instance, disk.capacity)]
    apart = {
        "maxSkew": 1,
        "topologyKey": "kubernetes.io/hostname",
        "whenUnsatisfiable": "ScheduleAnyway",
        "labelSelector": selector,
    }
    template = instance.pod(
        "cache",
        serving.IMAGE_USER,
        _container(instance) | {"volumeMounts": mounts},
        volumes=list(volumes.values()),
        terminationGracePeriodSeconds=_LINGER_SECONDS + agents.seconds_to_stop,
        topologySpreadConstraints=[apart],
    )
    # A reload cannot change the members, so a new number must replace the pods.
    most = len(instance.scenario["caches"])
    template["metadata"]["annotations"] = {"ttlnet/most-replicas": str(most)}
    return {
        "serviceName": f"{instance.name}-members",
        "replicas": instance.replicas,
        "podManagementPolicy": "Parallel",
        "selector": selector,
        "template": template,
        **claims,
    }


def _container(instance: Instance) -> Manifest:
    def of_the_pod(field: str) -> Manifest:
        return {"valueFrom": {"fieldRef": {"fieldPath": f"metadata.{field}"}}}

    def secret(key: str) -> Manifest:
        return {"valueFrom": {"secretKeyRef": {"name": instance.name, "key": key}}}

    def probe(period: int, failures: int) -> Manifest:
        timing = {"periodSeconds": period, "timeoutSeconds": 5, "failureThreshold": failures}
        return {"httpGet": {"path": "/health", "port": "admin"}, **timing}

    config = instance.agents.config
    memory = _mebibytes(config.capacity + config.workers * _WORKER_BYTES)
    return {
        "image": instance.image,
        "args": _arguments(instance),
        "env": [
            {"name": "POD", **of_the_pod("name")},
            {"name": "NAMESPACE", **of_the_pod("namespace")},
            {"name": "TTLNET_SECRET", **secret(NEIGHBOURS_SECRET)},
            {"name": "TTLNET_USERNAME", "value": broker.USERNAME},
            {"name": "TTLNET_PASSWORD", **secret(PASSWORD)},
        ],
        "ports": [{"name": name, "containerPort": port} for name, port in _PORTS.items()],
        # On a node with another processor than the image's builder, the learner is compiled again.
        "startupProbe": probe(2, 150),
        "readinessProbe": probe(5, 2),
        "livenessProbe": probe(10, 6),
        "lifecycle": {"preStop": {"exec": {"command": ["sleep", str(_LINGER_SECONDS)]}}},
        "resources": {"requests": {"cpu": f"{500 * config.workers}m", "memory": memory}},
    }


def _arguments(instance: Instance) -> list[str]:
    name, config = instance.name, instance.agents.config
    # With the last dot, a member that does not exist is not sought in every search domain too.
    domain = f"$(NAMESPACE).svc.{instance.cluster_domain}."
    arguments = [
        *("serve", "/settings/scenario.yaml", "--cache=$(POD)"),
        # Kubernetes expands $(NAME), and a user's text must stay as it is.
        *(each.replace("$", "$$") for each in instance.agents.arguments),
        *serving.LISTENING,
        f"--neighbour-domain={name}-members.{domain}",
        f"--broker=mqtt://{broker.broker_name(instance)}.{domain}:{broker.PORT}",
        f"--network={name}",
    ]
    if config.ca_file:
        arguments.append("--origin-ca-file=/settings/origin-ca.crt")
    if config.purge_token:
        arguments.append(f"--purge-token-file=/secrets/token/{PURGE_TOKEN}")
    return arguments + (serving.WITH_TLS if instance.tls_secret else [])


def _volumes(instance: Instance) -> dict[str, Manifest]:
    """By their places. Each is a folder, since Kubernetes never updates a file mounted alone."""
    volumes = {"/settings": {"name": "settings", "configMap": {"name": instance.name}}}
    if instance.agents.config.purge_token:
        volumes["/secrets/token"] = {"name": "token", **from_secret(instance.name, PURGE_TOKEN)}
    if secret := instance.tls_secret:
        volumes[serving.TLS_FOLDER] = {"name": "tls", "secret": {"secretName": secret}}
    return volumes


def _claim(instance: Instance, capacity: float) -> Manifest:
    spec = {
        "accessModes": ["ReadWriteOnce"],
        "resources": {"requests": {"storage": _mebibytes(capacity * _DISK_MARGIN)}},
        **({"storageClassName": instance.storage_class} if instance.storage_class else {}),
    }
    return {"metadata": {"name": "disk"}, "spec": spec}


def _mebibytes(amount: float) -> str:
    return f"{math.ceil(amount / 2**20)}Mi"
