"""Runs the pods of Kubernetes manifests as processes, each on a test host of its own.

It stands in for the kubelet and the cluster's DNS, and must itself run in new namespaces, where
no other network exists. Commands, mounts, variables, probes and hooks are the manifests' own.
"""

import asyncio
import json
import os
import re
import socket
import struct
import subprocess
import sys
from base64 import b64decode
from contextlib import suppress
from pathlib import Path

import yaml

from tests.http.wire import encode, send
from tests.serve.support import eventually
from tests.support import ROOT, until

NAMESPACE, GATEWAY = "shop", "10.244.0.1"
DOMAIN = f"{NAMESPACE}.svc.cluster.local"
_ENTRY_POINT = json.loads(re.search("ENTRYPOINT (.*)", (ROOT / "Dockerfile").read_text())[1])


def read_manifests(folder):
    """By kind and name."""
    found = (each for f in folder.glob("*.yaml") for each in yaml.safe_load_all(f.read_text()))
    return {(each["kind"], each["metadata"]["name"]): each for each in found}


def run(*commands):
    for command in commands:
        subprocess.run(command.split(), check=True)


async def request(address, target, method="GET", **headers):
    head = encode(f"{method} {target} HTTP/1.1", {"Host": "shop.example"} | headers)
    return await send(address, head, method)


class NameServer(asyncio.DatagramProtocol):
    def __init__(self):
        self.records = {}

    def connection_made(self, transport):
        self._transport = transport

    def datagram_received(self, query, sender):
        labels, at = [], 12
        while length := query[at]:
            labels.append(query[at + 1 : at + 1 + length].decode())
            at += 1 + length
        address, answer = self.records.get(".".join(labels)), b""
        if address and query[at + 1 : at + 3] == b"\0\1":
            answer = struct.pack("!HHHIH", 0xC00C, 1, 1, 5, 4) + socket.inet_aton(address)
        flags = 0x8580 if address else 0x8583  # The second says that there is no such name.
        head = query[:2] + struct.pack("!5H", flags, 1, bool(answer), 0, 0)
        self._transport.sendto(head + query[12 : at + 5] + answer, sender)


class Cluster:
    """`ready` are the pods that a Service would send requests to."""

    def __init__(self, manifests, folder):
        self._manifests, self._folder = manifests, folder
        self._dns, self._hosts = NameServer(), 1
        self.pods, self.ready = {}, []

    async def start(self):
        assert os.getpid() == 1, "this needs namespaces of its own"
        (resolver := self._folder / "resolv.conf").write_text(
            f"nameserver {GATEWAY}\nsearch {DOMAIN} svc.cluster.local\noptions ndots:5\n"
        )
        run(f"mount --bind {resolver} /etc/resolv.conf", "ip link set lo up")
        run("ip link add pods type bridge", f"ip addr add {GATEWAY}/24 dev pods")
        run("ip link set pods up")
        loop = asyncio.get_running_loop()
        await loop.create_datagram_endpoint(lambda: self._dns, (GATEWAY, 53))
        self._dns.records[f"web.{DOMAIN}"] = GATEWAY
        broker = self._only("Deployment")
        pod = self._pod("broker", broker["spec"]["template"])
        (service,) = self._services_of(broker)
        self._dns.records[f"{service}.{DOMAIN}"] = pod.address
        await self.scale(self._only("StatefulSet")["spec"]["replicas"])

    async def scale(self, replicas):
        members = self._only("StatefulSet")
        wanted = [f"{members['metadata']['name']}-{ordinal}" for ordinal in range(replicas)]
        changes = [self._add(name, members) for name in wanted if name not in self.pods]
        changes += [self._remove(name) for name in self.pods if name not in wanted]
        await asyncio.gather(*changes)

    async def _add(self, name, members):
        headless = self._services_of(members)[service := members["spec"]["serviceName"]]
        assert (headless["clusterIP"], headless["publishNotReadyAddresses"]) == ("None", True)
        claims = [
            each["metadata"]["name"] for each in members["spec"].get("volumeClaimTemplates", [])
        ]
        self.pods[name] = pod = self._pod(name, members["spec"]["template"], claims)
        self._dns.records[f"{name}.{service}.{DOMAIN}"] = pod.address
        await eventually(pod.is_ready)
        self.ready.append(pod)

    async def _remove(self, name):
        self.ready.remove(self.pods[name])
        await self.pods.pop(name).stop()
        self._dns.records = {k: v for k, v in self._dns.records.items() if k.split(".")[0] != name}

    def _pod(self, name, template, claims=()):
        """Like a real one, it has a new address each time, and finds its volume again."""
        self._hosts += 1
        spec = template["spec"]
        (container,) = spec["containers"]
        volumes = {each: self._folder / f"{each}-{name}" for each in claims}
        for volume in spec["volumes"]:
            volumes[volume["name"]] = folder = self._folder / f"{volume['name']}-{self._hosts}"
            folder.mkdir()
            for file, data in self._files(volume).items():
                (folder / file).write_bytes(data)
        mounts = {each["mountPath"]: volumes[each["name"]] for each in container["volumeMounts"]}
        variables = {each["name"]: self._value(name, each) for each in container.get("env", [])}
        return Pod(self._folder / f"host-{self._hosts}", self._hosts, spec, mounts, variables)

    def _files(self, volume):
        if "configMap" in volume:
            data = self._manifests["ConfigMap", volume["configMap"]["name"]]["data"]
            return {name: text.encode() for name, text in data.items()}
        if "secret" not in volume:
            return {}
        data = self._secret(volume["secret"]["secretName"])
        items = volume["secret"].get("items")
        return {each["path"]: data[each["key"]] for each in items} if items else data

    def _secret(self, name):
        secret = self._manifests["Secret", name]
        data = {key: b64decode(text) for key, text in secret.get("data", {}).items()}
        return data | {key: text.encode() for key, text in secret.get("stringData", {}).items()}

    def _value(self, pod, variable):
        match variable:
            case {"valueFrom": {"fieldRef": {"fieldPath": path}}}:
                return {"metadata.name": pod, "metadata.namespace": NAMESPACE}[path]
            case {"valueFrom": {"secretKeyRef": {"name": name, "key": key}}}:
                return self._secret(name)[key].decode()
        return variable["value"]

    def _only(self, kind):
        (found,) = (each for key, each in self._manifests.items() if key[0] == kind)
        return found

    def _services_of(self, workload):
        labels = workload["spec"]["template"]["metadata"]["labels"].items()
        return {
            name: each["spec"]
            for (kind, name), each in self._manifests.items()
            if kind == "Service" and each["spec"]["selector"].items() <= labels
        }


def expanded(word, variables):
    return re.sub(r"\$\$|\$\((\w+)\)", lambda m: variables.get(m[1], m[0]) if m[1] else "$", word)


class Pod:
    """Its root has this machine's programs, and the pod's own mounts."""

    def __init__(self, root, number, spec, mounts, variables):
        (self._container,) = spec["containers"]
        self.address, self._log = f"10.244.0.{number}", root.with_suffix(".log")
        script = ["echo", f"exec >{self._log} 2>&1", "cat", "ip link set lo up"]
        script += [f"ip addr add {self.address}/24 dev eth0", "ip link set eth0 up"]
        own = {Path(place).parts[1] for place in mounts}
        shared = {str(each): each for each in Path("/").iterdir() if each.name not in own}
        for place, source in ({k: v for k, v in shared.items() if v.is_dir()} | mounts).items():
            source.mkdir(exist_ok=True)
            (target := root / place.lstrip("/")).mkdir(parents=True)
            script.append(f"mount --rbind {source} {target}")
        user = spec["securityContext"]["runAsUser"]
        script.append(f'exec unshare --map-user={user} --map-group={user} --root={root} "$@"')
        words = self._container.get("command", [sys.executable, *_ENTRY_POINT[1:]])
        words = [expanded(each, variables) for each in words + self._container.get("args", [])]
        self._process = subprocess.Popen(
            ["unshare", "--net", "--mount", "sh", "-ec", "\n".join(script), "sh", *words],
            env=os.environ | variables,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        # Once it has its namespace it is given a link, and goes on.
        self._process.stdout.readline()
        run(f"ip link add pod{number} type veth peer name eth0 netns {self._process.pid}")
        run(f"ip link set pod{number} master pods up")
        self._process.stdin.close()

    def at(self, port):
        (found,) = (each for each in self._container["ports"] if each["name"] == port)
        return self.address, found["containerPort"]

    def log(self):
        return self._log.read_text("utf-8")

    async def is_ready(self):
        assert self._process.poll() is None, self.log()
        probe = self._container["readinessProbe"]
        with suppress(OSError, EOFError):
            async with asyncio.timeout(probe["timeoutSeconds"]):
                asked = probe["httpGet"]
                return (await request(self.at(asked["port"]), asked["path"])).status == 200
        return False

    async def stop(self):
        hook = self._container["lifecycle"]["preStop"]["exec"]["command"]
        await asyncio.to_thread(subprocess.run, hook, check=True)
        self._process.terminate()
        await until(lambda: self._process.poll() is not None)
        assert (self._process.returncode, "Traceback" in self.log()) == (0, False), self.log()
