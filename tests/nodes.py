"""Two nodes made of Linux namespaces. They share the files, and reach nothing but each other, by a veth pair."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from launching import ENVIRONMENT

ADDRESSES = {"node1": "192.0.2.1", "node2": "192.0.2.2"}
PATH = f"{ENVIRONMENT['PATH']}:/usr/sbin:/sbin"
KINDS = ("--net", "--uts", "--ipc", "--mount", "--pid")
# A node's first process. It reaps orphans, and takes all others with it when its input closes.
FIRST_PROCESS = """
import signal, sys
signal.signal(signal.SIGCHLD, signal.SIG_IGN)
print(flush=True)
sys.stdin.read()
"""


def wait_until(condition, seconds=90, explain=lambda: ""):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, explain()
        time.sleep(0.1)


class Node:
    def __init__(self, name, hosts):
        self.name = name
        command = ["unshare", *KINDS, "--fork", "--kill-child", "--mount-proc", sys.executable, "-c", FIRST_PROCESS]
        self._holder = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        self._holder.stdout.readline()
        self.pid = int(Path(f"/proc/{self._holder.pid}/task/{self._holder.pid}/children").read_text())
        self.entry = ["nsenter", f"--target={self.pid}", *KINDS]
        self.call("hostname", name)
        self.call("mount", "--bind", hosts, "/etc/hosts")
        self.call("mount", "--types", "tmpfs", "tmpfs", "/dev/shm")
        self.call("ip", "link", "set", "lo", "up")

    def start(self, *command, cwd=None, env=None, **popen):
        words = [*self.entry, f"--wdns={cwd or '/'}", *map(str, command)]
        environment = env or {**ENVIRONMENT, "PATH": PATH}
        return subprocess.Popen(words, env=environment, text=True, **{"stdin": subprocess.DEVNULL, **popen})

    def call(self, *command, timeout=120, **options):
        process = self.start(*command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options)
        stdout, stderr = process.communicate(timeout=timeout)
        assert process.returncode == 0, stdout + stderr
        return stdout.strip()

    def traffic(self):
        """The bytes that have passed its link, both ways."""
        lines = Path(f"/proc/{self.pid}/net/dev").read_text().splitlines()
        counts = next(line.split()[1:] for line in lines if line.split()[0] == "eth0:")
        return int(counts[0]) + int(counts[8])

    def lose(self):
        """As in a power cut: nothing that ran there gets to say a word."""
        self.call("ip", "link", "set", "eth0", "down")
        self.end()

    def end(self):
        if self._holder.poll() is None:
            os.kill(self.pid, signal.SIGKILL)
            self._holder.communicate(timeout=30)


@contextmanager
def two_nodes(folder):
    """Every process that was started on them ends with the block."""
    has_tools = all(shutil.which(name, path=PATH) for name in ("unshare", "nsenter", "ip"))
    if not has_tools or subprocess.run(["unshare", *KINDS, "--fork", "--mount-proc", "true"]).returncode:
        pytest.skip("needs iproute2, and the right to make namespaces")
    hosts = folder / "hosts"
    hosts.write_text("127.0.0.1 localhost\n" + "".join(f"{address} {name}\n" for name, address in ADDRESSES.items()))
    with ExitStack() as stack:
        nodes = []
        for name in ADDRESSES:
            nodes.append(Node(name, hosts))
            stack.callback(nodes[-1].end)
        first, second = (["name", "eth0", "netns", str(node.pid)] for node in nodes)
        subprocess.run(
            [shutil.which("ip", path=PATH), "link", "add", *first, "type", "veth", "peer", *second], check=True
        )
        for node in nodes:
            node.call("ip", "address", "add", f"{ADDRESSES[node.name]}/24", "dev", "eth0")
            node.call("ip", "link", "set", "eth0", "up")
        yield nodes
