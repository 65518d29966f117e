"""The private folder beside a compose file: certificates, logins and brokers' configuration."""

import secrets
from datetime import UTC, datetime, timedelta
from pathlib import Path

import trustme

from orchestrator.deploy.compose.mosquitto import HEALTH, broker_files
from orchestrator.deploy.compose.stack import CENTRAL, Stack, username
from ttlnet.errors import InputError

NEIGHBOURS_SECRET, PURGE_TOKEN, TLS = "neighbours.secret", "purge.token", "tls"
_MARK = "# Written by `ttlnet compose"


class PrivateFolder:
    """The files that a stack needs, made in memory. A plain one needs none."""

    def __init__(self, path: Path, stack: Stack) -> None:
        self.path = path
        # Each file is for one broker, or else for agents.
        self._brokers: dict[str, dict[str, str]] = {}
        self._agents: dict[str, str] = {}
        users = [*map(username, stack.clients), *stack.regions, HEALTH]
        passwords = {user: secrets.token_hex(24) for user in users}
        for broker in stack.brokers if stack.secure else stack.regions:
            self._brokers[broker] = broker_files(stack, broker, passwords)
        if stack.secure:
            self._add_certificates()
            for user in map(username, stack.clients):
                self._agents[f"{user}.login"] = f"{user}:{passwords[user]}\n"
        self._key_pair = stack.serving.agents.key_pair if stack.serving else {}
        if stack.serving:
            self._agents[NEIGHBOURS_SECRET] = secrets.token_hex(24) + "\n"
            if token := stack.serving.agents.config.purge_token:
                self._agents[PURGE_TOKEN] = f"{token}\n"

    @property
    def is_needed(self) -> bool:
        return bool(self._brokers or self._agents)

    def files_of(self, broker: str) -> list[Path]:
        folder = self.path if broker == CENTRAL else self.path / broker
        return [folder / name for name in self._brokers.get(broker, ())]

    def write(self) -> None:
        """Replaces an earlier set, but nothing else. Raises InputError or OSError."""
        mark = self.path / ".gitignore"
        ours = mark.is_file() and mark.read_bytes().startswith(_MARK.encode())
        if self.path.exists() and any(self.path.iterdir()) and not ours:
            raise InputError(f"{self.path} exists, and `ttlnet compose` did not write it")
        self.path.mkdir(mode=0o700, exist_ok=True)
        self.path.chmod(0o700)
        _put(mark, f"{_MARK}`. Keep this folder private.\n*\n", 0o644)
        # Mosquitto objects to secrets that others may read.
        for broker, files in self._brokers.items():
            for file in self.files_of(broker):
                file.parent.mkdir(exist_ok=True)
                _put(file, files[file.name], 0o600)
        # These, ca.crt among them, are open to the containers' user. The folder keeps others out.
        for name, text in self._agents.items():
            # Agents that Compose leaves running must still know those that it starts anew.
            if not (name == NEIGHBOURS_SECRET and (self.path / name).is_file()):
                _put(self.path / name, text, 0o644)
        # A copy, since the containers' user may seldom read a key where it is kept.
        for name, pem in self._key_pair.items():
            (folder := self.path / TLS).mkdir(exist_ok=True)
            folder.chmod(0o755)
            (folder / name).write_bytes(pem)
            (folder / name).chmod(0o644)

    def _add_certificates(self) -> None:
        """The authority's own key is never stored."""
        authority, now = trustme.CA(organization_name="ttlnet"), datetime.now(UTC)
        self._agents["ca.crt"] = authority.cert_pem.bytes().decode()
        for broker, files in self._brokers.items():
            certificate = authority.issue_cert(
                broker,
                "127.0.0.1",
                not_before=now - timedelta(days=1),
                not_after=now + timedelta(days=365),
            )
            files["ca.crt"] = self._agents["ca.crt"]
            files["broker.crt"] = certificate.cert_chain_pems[0].bytes().decode()
            files["broker.key"] = certificate.private_key_pem.bytes().decode()


def _put(file: Path, text: str, mode: int) -> None:
    file.write_text(text, encoding="ascii", newline="\n")
    file.chmod(mode)
