"""Writing the manifests: one file that may be shared, and one with the secrets."""

import os
import re
import secrets
from base64 import b64encode
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from orchestrator.deploy.kubernetes import broker, caches
from orchestrator.deploy.kubernetes.pool import Instance, Manifest
from orchestrator.deploy.passwords import mosquitto_line
from ttlnet.errors import InputError

POOL_FILE, SECRETS_FILE = "pool.yaml", "secrets.yaml"
_HEADER = "# Written by `ttlnet kubernetes`. See docs/how-to/kubernetes.md.\n"


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.ScalarNode:
        """Kubernetes reads more bare words as numbers or truths than PyYAML does: 1e3, or y."""
        style = "|" if "\n" in text else '"' if re.match(r"[-+.]?\d|[yYnN]$", text) else None
        return self.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(str, _Dumper.represent_text)


def write_manifests(instance: Instance, broker_image: str, folder: Path) -> None:
    """Replaces earlier ones, but nothing else, and keeps their secrets. Raises InputError."""
    pool = broker.broker_manifests(instance, broker_image) + caches.cache_manifests(instance)
    try:
        for name in POOL_FILE, SECRETS_FILE:
            _check_is_ours(folder / name)
        private = _secrets(instance, _lasting_secrets(folder / SECRETS_FILE))
        folder.mkdir(parents=True, exist_ok=True)
        _keep_secrets_out_of_git(folder / ".gitignore")
        _put(folder / SECRETS_FILE, private, 0o600)
        _put(folder / POOL_FILE, pool, 0o666)
    except OSError as error:
        raise InputError(f"--out: cannot use {error.filename}: {error.strerror}") from None


def _check_is_ours(file: Path) -> None:
    if file.exists() and not file.read_bytes().startswith(_HEADER.strip().encode()):
        raise InputError(f"--out: {file} exists, and `ttlnet kubernetes` did not write it")


def _keep_secrets_out_of_git(file: Path) -> None:
    """The folder may have such a file already, with the user's own lines."""
    line, present = f"/{SECRETS_FILE}".encode(), file.read_bytes() if file.exists() else b""
    if line not in present.splitlines():
        with file.open("ab") as out:
            if present and not present.endswith(b"\n"):
                out.write(b"\n")
            out.write(line + b"\n")


def _lasting_secrets(file: Path) -> dict[str, str]:
    """Pods that are left running must still know those that are started anew."""
    keys = caches.NEIGHBOURS_SECRET, caches.PASSWORD, broker.PASSWORDS
    if not file.exists():
        password = secrets.token_hex(24)
        values = secrets.token_hex(24), password, mosquitto_line(broker.USERNAME, password)
        return dict(zip(keys, values, strict=True))
    with suppress(yaml.YAMLError, StopIteration, KeyError, TypeError, ValueError):
        data = next(yaml.safe_load_all(file.read_bytes()))["stringData"]
        if all(isinstance(data[key], str) for key in keys):
            return {key: data[key] for key in keys}
    raise InputError(f"{file}: has lost its secrets; delete it for new ones")


def _secrets(instance: Instance, kept: dict[str, str]) -> list[Manifest]:
    token, pair = instance.agents.config.purge_token, instance.agents.key_pair
    text = kept | ({caches.PURGE_TOKEN: token} if token else {})
    found = [instance.manifest("v1", "Secret", instance.name, "cache", stringData=text)]
    if pair and (name := instance.tls_secret):
        data = {file: b64encode(pem).decode() for file, pem in pair.items()}
        kind = "kubernetes.io/tls"
        found.append(instance.manifest("v1", "Secret", name, "cache", type=kind, data=data))
    return found


def _put(file: Path, manifests: list[Manifest], mode: int) -> None:
    text = yaml.dump_all(manifests, Dumper=_Dumper, sort_keys=False, width=1000)
    (draft := file.with_suffix(".new")).unlink(missing_ok=True)
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as out:
        out.write((_HEADER + text).encode())
    draft.replace(file)
