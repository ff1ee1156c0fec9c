"""The plumbing of the mesh tests and the benchmarks."""

from pathlib import Path

from .mesh import Mesh, holds, result
from .simulation import simulate
from .topologies import farm, graph, grid, shared_relay, static_rule, three_paths, two_gateways
from .traffic import Background, Connections, socket_in
from .web import http_get, many_paths, samples

ROOT = Path(__file__).resolve().parents[2]
REFERENCE_MESHES = ROOT.parent / "shared" / "topologies"
