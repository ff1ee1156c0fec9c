"""Released nodes take a redistributed prefix for any other, and pass its mark on."""

from mixed import assert_all_was_understood, every_release, mixed
from rig import graph
from rig.daemons import kernel_routes

from braid_lab.system import batch, wait_for


@every_release
def test_released_nodes_learn_and_relay_redistributed_prefixes(lab, release):
    topology = graph([1, 2, 3], hosts=[1, 2, 3], config={3: {"redistribute": [{"protocol": 77}]}})
    mesh = mixed(lab, release, topology, [2])
    far = {"203.0.113.0/24": ("203.0.113.9", 4), "2001:db8:77::/64": ("2001:db8:77::9", 6)}

    def learnt(node, protocol):
        return far.keys() & kernel_routes(mesh.node_space(node), "proto", protocol).keys()

    for prefix, (address, family) in far.items():
        batch("ip", mesh.host_space(3), [f"address add {address} dev lo"])
        via = mesh.address(3, family)
        batch("ip", mesh.node_space(3), [f"route add {prefix} via {via} proto 77"])
    wait_for(lambda: learnt(1, "183") == learnt(2, "181") == {*far}, 10, "the prefixes")
    for node in 1, 2:
        for address, _ in far.values():
            assert mesh.on_host(node, "ping", "-nc1", "-w10", address).returncode == 0
    batch("ip", mesh.node_space(3), [f"route del {prefix}" for prefix in far])
    wait_for(lambda: not learnt(1, "183") and not learnt(2, "181"), 10, "their withdrawal")
    assert_all_was_understood(mesh)
