"""The pool's Mosquitto. It stores nothing, and the caches serve on while it is away."""

from orchestrator.deploy.kubernetes.pool import Instance, Manifest, from_secret

PORT, USERNAME, PASSWORDS = 1883, "ttlnet", "broker-passwords"
# Mosquitto's rules for password files change between minor versions.
IMAGE, _USER = "eclipse-mosquitto:2.0", 1883
_CONFIG = f"""\
listener {PORT}
allow_anonymous false
password_file /mosquitto/private/{PASSWORDS}
set_tcp_nodelay true
persistence false
log_dest stdout
log_type error
log_type warning
"""
# Mosquitto wants to own its secrets, which a mount cannot arrange.
_COPY_AND_START = (
    f"umask 077 && cp /secrets/{PASSWORDS} /mosquitto/private "
    "&& exec mosquitto -c /mosquitto/config/mosquitto.conf"
)


def broker_name(instance: Instance) -> str:
    return f"{instance.name}-broker"


def broker_manifests(instance: Instance, image: str) -> list[Manifest]:
    name, probe = broker_name(instance), {"tcpSocket": {"port": "mqtt"}}
    container = {
        "image": image,
        "command": ["sh", "-c", _COPY_AND_START],
        "ports": [{"name": "mqtt", "containerPort": PORT}],
        "readinessProbe": probe,
        "livenessProbe": probe,
        "resources": {"requests": {"cpu": "50m", "memory": "32Mi"}},
        "volumeMounts": [
            {"name": "config", "mountPath": "/mosquitto/config", "readOnly": True},
            {"name": "passwords", "mountPath": "/secrets", "readOnly": True},
            {"name": "private", "mountPath": "/mosquitto/private"},
        ],
    }
    volumes = [
        {"name": "config", "configMap": {"name": name}},
        {"name": "passwords", **from_secret(instance.name, PASSWORDS)},
        {"name": "private", "emptyDir": {"medium": "Memory"}},
    ]
    spec = {
        "replicas": 1,
        # Two at once would each have only some of the caches.
        "strategy": {"type": "Recreate"},
        "selector": {"matchLabels": instance.labels("broker")},
        "template": instance.pod("broker", _USER, container, volumes=volumes),
    }
    return [
        instance.manifest("v1", "ConfigMap", name, "broker", data={"mosquitto.conf": _CONFIG}),
        instance.service(name, "broker", {"mqtt": PORT}),
        instance.manifest("apps/v1", "Deployment", name, "broker", spec=spec),
    ]
