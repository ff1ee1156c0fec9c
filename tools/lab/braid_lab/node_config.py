"""The configuration that a topology gives each of its nodes, real or simulated."""

from pathlib import Path
from typing import Any

from .internet import SERVER
from .topology import Node, Port, Topology

PLANES = ("dataplane", "controlplane")
HUB_PORT = 48822


def device(topology: Topology, port: Port, simulated: bool) -> dict[str, Any]:
    tunnel = port.segment.tunnel
    if tunnel is None:
        return {"interface": port.name}
    if simulated:
        tunnel = {"family": 4, "via": True}
    hub = topology.uplink_address(port.segment.ports[1].node, 2, tunnel["family"])
    peer = f"[{hub}]:{HUB_PORT}" if ":" in hub else f"{hub}:{HUB_PORT}"
    return {"tunnel": {"peers": [peer], **({"via": port.name} if tunnel["via"] else {})}}


def node_config(
    topology: Topology, node: Node, home: Path, key_file: Path, simulated: bool = False
) -> dict[str, Any]:
    """A simulated node has one worker, its hosts behind braid0, and no check of its uplink."""
    ports: list[dict[str, Any]] = [
        {"name": port.name, "role": "mesh", **device(topology, port, simulated), **port.settings}
        for port in node.ports
        if not port.is_dialled
    ]
    if node.is_hub:
        ports.append({"name": "hub", "role": "mesh", "tunnel": {"listen": HUB_PORT}})
    if node.host and not simulated:
        ports.append({"name": "lan", "role": "edge", "interface": "lan"})
    announce: list[Any] = [*node.prefixes] if node.host else []
    if node.gateway:
        check = {"command": ["ping", "-c1", "-I", "uplink", SERVER]}
        announce.append({"prefix": "0.0.0.0/0", **({} if simulated else {"check": check})})
    config: dict[str, Any] = {
        "node": {"id": node.number},
        "runtime_dir": str(home),
        "security": {"key_file": str(key_file)},
        "ports": ports,
        "announce": announce,
        **node.config,
        **({"dataplane": None} if simulated else {}),
    }
    if isinstance(config["security"], dict):
        config["security"] = {"key_file": str(key_file), **config["security"]}
    return {key: value for key, value in config.items() if value is not None}
