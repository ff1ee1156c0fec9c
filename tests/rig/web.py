"""HTTP inside a lab's namespaces, and the metrics that come by it."""

import http.client
import re
import socket
from typing import NamedTuple

from .traffic import socket_in

METRICS_PORT = 9773


class Answer(NamedTuple):
    status: int  # 0 if nothing listens
    headers: dict
    body: str


def http_get(namespace, path, port=METRICS_PORT, method="GET"):
    client = http.client.HTTPConnection("127.0.0.1", port)
    with socket_in(namespace, socket.AF_INET) as client.sock:
        client.sock.settimeout(30)
        if client.sock.connect_ex(("127.0.0.1", port)) != 0:
            return Answer(0, {}, "")
        client.request(method, path)
        response = client.getresponse()
        return Answer(response.status, dict(response.headers), response.read().decode())


def samples(text, name):
    """A metric's values by their labels, as those are written."""
    found = re.findall(rf"^{name}(\{{.*\}})? (\S+)$", text, re.MULTILINE)
    assert len(found) == len(dict(found)), f"{name} has a series twice"
    return {labels: float(value) for labels, value in found}


def many_paths(count, first_relay=100):
    """A policy with which node 1 keeps so many paths to node 2, through nodes that do not exist."""
    return {
        "rules": [
            {
                "match": {"destination": "198.18.2.0/24", "destination_port": 1 + rule},
                "use": "static",
                "paths": [{"hops": [first_relay + path, 98, 99, 2]} for path in range(100)],
            }
            for rule in range(count // 100)
        ]
    }
