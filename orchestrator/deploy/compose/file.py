"""Writing a compose file, and the private folder that goes with it."""

import sys
from pathlib import Path
from typing import Any

import yaml

from orchestrator.deploy.compose.private import TLS, PrivateFolder
from orchestrator.deploy.compose.services import Quoted, Services, can_follow, scenario_files
from orchestrator.deploy.compose.stack import Serving, Stack
from orchestrator.deploy.serving import IMAGE_USER
from ttlnet.errors import InputError, printable

_HEADER = "# Written by `ttlnet compose`. See docs/how-to/deployment.md.\n"


class _Dumper(yaml.SafeDumper):
    """Repeats itself, so that each service reads and can be edited alone."""

    def ignore_aliases(self, data: Any) -> bool:
        return True


_Dumper.add_representer(
    Quoted, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", str(text), '"')
)


def write_compose(stack: Stack, out: str | None) -> None:
    """To standard output, or to `out`, which is replaced only if this command wrote it."""
    file = Path(out or "ttlnet")
    private = PrivateFolder(file.parent / f"{file.stem}.secrets", stack)
    services = Services(stack, file.parent, private)
    document = {"services": services.all()}
    if volumes := services.volumes():
        document["volumes"] = volumes
    text = _HEADER + yaml.dump(
        document, Dumper=_Dumper, sort_keys=False, default_flow_style=None, width=1000
    )
    try:
        if out and file.exists() and not file.read_bytes().startswith(_HEADER.strip().encode()):
            raise InputError(f"--out: {out} exists, and `ttlnet compose` did not write it")
        if private.is_needed:
            private.write()
        if stack.serving and stack.serving.disks:
            for name in volumes:
                (stack.serving.disks / name).mkdir(mode=0o700, parents=True, exist_ok=True)
        if out:
            file.write_text(text, encoding="ascii")
    except OSError as error:
        raise InputError(f"cannot write {error.filename}: {error.strerror}") from None
    if not out:
        print(text, end="")
    for line in _notes(stack, private):
        print(printable(line), file=sys.stderr)


def _notes(stack: Stack, private: PrivateFolder) -> list[str]:
    notes = [f"its private files are in {private.path}"] if private.is_needed else []
    if not (stack.checkout / "broker_config" / "mosquitto.conf").is_file():
        notes.append(f"warning: no ttlnet checkout in {stack.checkout} to build; pass --source")
    return notes + (_serving_notes(stack, stack.serving, private) if stack.serving else [])


def _serving_notes(stack: Stack, serving: Serving, private: PrivateFolder) -> list[str]:
    config, files = serving.agents.config, list(scenario_files(stack))
    users = f"{config.scheme}://{serving.users.host}"
    notes = [f"edge {edge}: {users}:{port}" for edge, port in stack.edge_ports().items() if port]
    if serving.admin and serving.admin.first:
        admin = f"http://{serving.admin.host}"
        notes += [f"admin of {name}: {admin}:{port}" for name, port in stack.admin_ports().items()]
    if config.tls:
        notes.append(f"to renew the certificate, copy over the two files in {private.path / TLS}")
    notes += [
        f"warning: the agents run as user {IMAGE_USER}, who may not read {file}; `chmod a+r` it"
        for file in filter(None, [*files, config.ca_file])
        if not file.stat().st_mode & 0o004
    ]
    if files and not can_follow(files[0]):
        notes.append(
            f"warning: {files[0]} is a link or in a private folder, so a reload sees only what is "
            "written into that very file, and not a new one that an editor puts in its place"
        )
    return notes
