"""A reload adds, changes and removes ports and tunnel peers, and the others lose nothing."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from rig import graph, holds

from braid_lab.system import LabError, batch, wait_for


def set_ports(mesh, node, ports):
    mesh.edit(node, ports=ports)
    mesh.ctl(node, "reload")


def numbers(mesh, node):
    return {port["name"]: port["number"] for port in mesh.show(node, "ports")}


def neighbors_up(mesh, node):
    return sorted(each["id"] for each in mesh.show(node, "neighbors") if each["state"] == "up")


@pytest.mark.parametrize("workers", [{}, {"dataplane": {"cores": [0, 1]}}], ids=["one", "two"])
def test_a_site_comes_and_goes_beside_a_stream(lab, workers):
    mesh = lab(graph([2, 3], [1, 2], [2, 4], hosts=[1, 3, 4], config={2: workers}), start=False)
    to_3, to_1, to_4 = mesh.config(2)["ports"]
    mesh.edit(2, ports=[to_1, to_4])
    mesh.start_all()
    wait_for(lambda: mesh.pings(1, 4), 20, "the first sites")
    stream = mesh.stream(1, 4)
    stream.arrives_whole()
    before = set(stream.missing)
    for _ in range(2):
        set_ports(mesh, 2, [to_3, to_1, to_4])
        assert numbers(mesh, 2) == {to_1["name"]: 1, to_4["name"]: 2, to_3["name"]: 3}
        wait_for(lambda: mesh.pings(1, 3), 20, "the new site")
        set_ports(mesh, 2, [{**to_3, "repair": False}, to_4, to_1])
        wait_for(lambda: mesh.pings(3, 4), 20, "the changed port")
        set_ports(mesh, 2, [to_1, to_4])
        assert neighbors_up(mesh, 2) == [1, 4]
        assert "xdp" not in mesh.on_node(2, "ip", "link", "show", to_3["interface"]).stdout
    assert set(stream.stop().missing) <= before

    set_ports(mesh, 2, [to_3, to_4])
    mesh.stop(2)
    mesh.start(2)
    wait_for(lambda: mesh.pings(3, 4), 20, "the node after a restart")
    assert numbers(mesh, 2) == {to_4["name"]: 2, to_3["name"]: 3}


def test_traffic_leaves_a_port_before_it_closes(lab):
    mesh = lab(graph([1, 2], [1, 2], rate_mbps=20))
    streams = mesh.stream(1, 2), mesh.stream(2, 1)
    for node in 1, 2:
        mesh.wait_for_paths(node, 2)
    set_ports(mesh, 1, mesh.config(1)["ports"][1:])
    for stream in streams:
        stream.arrives_whole()
        assert stream.stop().missing == []


def test_the_far_end_of_an_idle_link_is_told_before_its_port_closes(lab):
    mesh = lab(graph([1, 2], [1, 2], [1, 2], hosts=[]))
    wait_for(lambda: neighbors_up(mesh, 2) == [1, 1, 1], 10, "the links")

    def held():
        return [each["state"] for each in mesh.show(2, "neighbors")].count("held")

    with ThreadPoolExecutor() as pool:
        reload = pool.submit(set_ports, mesh, 1, mesh.config(1)["ports"][2:])
        wait_for(lambda: held() == 2, 10, "both links to be held")
        reload.result()


def test_idle_paths_are_replaced_when_their_port_is(lab):
    mesh = lab(graph([1, 2]))
    uplink, lan = mesh.config(1)["ports"]
    assert mesh.pings(1, 2)
    assert holds(lambda: neighbors_up(mesh, 1) == [2], 1)
    # The first is another port, and the second only renames it.
    for change in {"name": "north", "repair": False}, {"name": "east"}:
        uplink.update(change)
        set_ports(mesh, 1, [uplink, lan])
        assert numbers(mesh, 1)[uplink["name"]] == 3
        wait_for(lambda: mesh.pings(1, 2, "-W1"), 10, "the new port")


def test_a_removed_port_does_not_look_like_a_second_box(lab):
    mesh = lab(graph([1, 2], [1, 2]))
    first, *others = mesh.config(1)["ports"]
    mesh.ctl(1, "drain", first["name"])
    wait_for(lambda: neighbors_up(mesh, 2) == [1], 10, "the far end to hold the link")
    set_ports(mesh, 1, others)
    assert [each for each in mesh.problems(1) if "duplicate" in each] == []


def test_an_edge_port_takes_over_from_the_kernel_and_gives_way_again(lab):
    mesh = lab(graph([1, 2]), start=False)
    uplink, lan = mesh.config(1)["ports"]
    mesh.edit(1, ports=[uplink])
    mesh.start_all()
    mesh.ready()

    def takes_braid0():
        count = "cat", "/sys/class/net/braid0/statistics/tx_packets"
        before = mesh.on_node(1, *count).stdout
        assert mesh.transfer(1, 2)
        return mesh.on_node(1, *count).stdout != before

    for ports in [uplink, lan], [uplink], [lan, uplink]:
        set_ports(mesh, 1, ports)
        wait_for(lambda: takes_braid0() == (lan not in ports), 10, "the way to change")
        assert mesh.problems(1) == []


def test_a_dpdk_port_comes_and_goes_with_its_twin(lab):
    mesh = lab(graph([1, 2]))
    uplink, _ = mesh.config(1)["ports"]
    batch("ip", mesh.node_space(1), ["address flush dev lan"])
    by_dpdk = {"name": "lan", "role": "edge", "vdev": "net_af_packet0,iface=lan"}
    for _ in range(2):
        set_ports(mesh, 1, [uplink, by_dpdk])
        batch("ip", mesh.node_space(1), ["address add 198.18.1.1/24 dev braid0-lan"])
        wait_for(lambda: mesh.pings(2, 1), 20, "the host behind the twin")
        set_ports(mesh, 1, [uplink])
        assert "braid0-lan" not in mesh.on_node(1, "ip", "link").stdout


def test_a_port_that_cannot_open_is_named_at_once(lab):
    mesh = lab(graph([1, 2]))
    mesh.edit(1, ports=[*mesh.config(1)["ports"], {"name": "x", "role": "mesh", "interface": "x0"}])
    said = mesh.on_node(1, *mesh.ctl_command(1, "reload")).stdout
    assert "port x: there is no interface x0" in said


def test_a_port_that_gets_no_number_is_an_error(lab):
    mesh = lab(graph([1, 2]))
    uplink, lan = mesh.config(1)["ports"]
    edges = [{"name": f"e{n}", "role": "edge", "interface": f"e{n}"} for n in range(30)]
    set_ports(mesh, 1, [uplink, lan, *edges])
    mesh.edit(1, ports=[uplink, lan, {"name": "x", "role": "mesh", "interface": "x0"}])
    for flags in [], ["--confirm", 60]:
        with pytest.raises(LabError, match="port x is left out"):
            mesh.ctl(1, "reload", *flags)
    assert mesh.config_file(1).with_name("braid.json.trial").exists()
    assert any("port x is left out" in each for each in mesh.problems(1))
    mesh.stop(1, ["dataplane"])
    mesh.start(1, ["dataplane"])
    mesh.wait_until_attached(1)
    assert "x" in numbers(mesh, 1)
    assert not any("left out" in each for each in mesh.problems(1))


def test_a_tunnel_gains_and_loses_peers_and_the_others_keep_their_sessions(lab):
    hubs = [([1, hub], {"tunnel": {"via": False}}) for hub in (2, 3)]
    mesh = lab(graph(*hubs, hosts=[1, 2, 3], gateways=[2, 3]), start=False)
    first, second, lan = mesh.config(1)["ports"]
    (to_2,), (to_3,) = first["tunnel"]["peers"], second["tunnel"]["peers"]
    mesh.edit(1, ports=[first, lan])
    mesh.start_all()
    wait_for(lambda: mesh.pings(1, 2), 20, "the first hub")
    stream = mesh.stream(1, 2)
    stream.arrives_whole()

    def dial(*peers):
        set_ports(mesh, 1, [{**first, "tunnel": {"peers": peers}}, lan])

    def peers():
        shown = json.loads(mesh.ctl(1, "show", "ports", "--json"))["tunnels"]
        return sorted(each["id"] for each in shown)

    dial(to_3, to_2)
    wait_for(lambda: mesh.pings(1, 3), 20, "the second hub")
    dial(to_2)
    assert peers() == [2]
    set_ports(mesh, 1, [first, lan, second])
    wait_for(lambda: mesh.pings(1, 3), 30, "the second hub by a port of its own")
    set_ports(mesh, 1, [first, lan])
    assert peers() == [2]
    stream.arrives_whole()
    assert stream.stop().missing == []
