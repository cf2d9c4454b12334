"""Two computers for a test, which reach each other and nothing else."""

import contextlib
import json
import os
import subprocess
import threading
import uuid
from pathlib import Path

import pytest

from tests.support import COMMAND


@contextlib.contextmanager
def two_hosts():
    """Two network namespaces joined by one link, and by nothing else."""

    def ip(*words):
        subprocess.run(["ip", *words], check=True, capture_output=True)

    names = [f"emotion-{uuid.uuid4().hex[:8]}" for _ in range(2)]
    with contextlib.ExitStack() as stack:
        try:
            for name in names:
                ip("netns", "add", name)
                stack.callback(ip, "netns", "delete", name)
            ip("link", "add", "link0", "netns", names[0], "type", "veth", "peer", "link0", "netns", names[1])
        except (OSError, subprocess.CalledProcessError):
            pytest.skip("network namespaces cannot be made here")

        def connect(state):
            for name in names:
                ip("-n", name, "link", "set", "link0", state)
                if state == "up":
                    ip("-n", name, "route", "replace", "default", "dev", "link0")

        for number, name in enumerate(names, 1):
            ip("-n", name, "link", "set", "lo", "up")
            ip("-n", name, "address", "add", f"192.0.2.{number}/24", "dev", "link0")
        connect("up")
        environment = {key: value for key, value in os.environ.items() if key != "LSLAPICFG"} | {
            "HOME": str(Path.cwd())
        }

        def launch(host, *arguments, program=COMMAND):
            command = ["ip", "netns", "exec", names[host], *program, *map(str, arguments)]
            process = stack.enter_context(
                subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
            )
            stack.callback(process.kill)
            lines = []
            threading.Thread(
                target=lambda: lines.extend(json.loads(line) for line in process.stdout), daemon=True
            ).start()
            return lines

        yield launch, connect
