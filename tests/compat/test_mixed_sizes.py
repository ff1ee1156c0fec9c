"""Large packets among released nodes, which relay pieces but do not join them."""

from mixed import assert_all_was_understood, every_release, mixed
from rig import graph
from rig.traffic import full_size

from braid_lab.system import wait_for


@every_release
def test_pieces_cross_a_released_relay(lab, release):
    mesh = mixed(lab, release, graph([1, 2, 3], mtu=1280), [2])
    assert all(mesh.pings(1, 3, *full_size(1500, family), family=family) for family in (4, 6))
    assert_all_was_understood(mesh)


@every_release
def test_toward_a_released_end_a_narrow_path_gives_way_and_the_widest_is_the_limit(lab, release):
    paths = ([1, 2, 4], {"mtu": 1280}), ([1, 3, 4], {"mtu": 1500})
    mesh = mixed(lab, release, graph(*paths, rate_mbps=50), [4])
    mesh.stream(1, 4)
    mesh.wait_for_paths(1, 2)
    wait_for(lambda: min(mesh.shares(1, to=4).values()) > 0.2, 10, "both paths in use")
    most = max(path["largest_packet"] for path in mesh.show(1, "paths"))
    assert 1400 < most < 1500
    mesh.stream(1, 4, size=most - 28).arrives_whole()
    assert mesh.drops(1)["too_big"] == 0
    refused = mesh.on_host(1, "ping", "-nc1", *full_size(1500), mesh.address(4)).stdout
    assert f"mtu = {most}" in refused
    assert_all_was_understood(mesh)


@every_release
def test_it_is_said_when_no_path_to_a_released_end_carries_ipv6(lab, release):
    mesh = mixed(lab, release, graph([1, 2], mtu=1280), [2])
    assert mesh.pings(1, 2)
    wait_for(lambda: "IPv6 needs 1280" in mesh.log(1), 10, "the warning")
