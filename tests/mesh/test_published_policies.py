"""Each published scheme shows its own behaviour."""

import math
import re
import time

import pytest
from rig import graph, holds, shared_relay

from braid_lab.system import wait_for

pytestmark = pytest.mark.long


def policy(name, **parameters):
    return {"policy": {"default": name, "parameters": {name: parameters}}}


def why(mesh, relay):
    return next(path["why"] for path in mesh.show(1, "paths") if path["hops"][0] == relay)


def carried(mesh, relay):
    """Waits until real packets go by this relay alone."""

    def only():
        rates = {path["hops"][0]: path["traffic_mbps"] for path in mesh.show(1, "paths")}
        return rates.get(relay, 0) > 0 and sum(rates.values()) == rates[relay]

    return wait_for(only, 15, f"all traffic by node {relay}")


def test_lbdsrm_gives_way_to_a_single_path_flow(lab):
    mesh = lab(shared_relay(20, 20, policy("lbdsrm")))
    mesh.stream(1, 5)
    wait_for(lambda: mesh.shares(1) == {2: 0.5, 3: 0.5}, 10, "an even split")
    # Too light to add any weight: only the back-off can move the shares.
    single = mesh.stream(6, 5, rate=50)
    carried(mesh, 3)
    assert why(mesh, 2).startswith("weight 6,")
    single.stop()
    wait_for(lambda: mesh.shares(1) == {2: 0.5, 3: 0.5}, 15, "the even split again")


def test_wcett_lb_leaves_a_congested_relay(lab):
    mesh = lab(shared_relay(20, 12, policy("wcett-lb")))
    mesh.stream(1, 5)
    carried(mesh, 2)
    mesh.flood(6, 5, mbps=25)
    carried(mesh, 3)
    assert "WCETT" in why(mesh, 2)


def test_wcett_lb_stays_for_a_gain_under_delta(lab):
    mesh = lab(shared_relay(20, 12, policy("wcett-lb", delta_ms=5000)))
    mesh.stream(1, 5)
    carried(mesh, 2)
    mesh.flood(6, 5, mbps=25)

    def cost(relay):
        paths = [path for path in mesh.show(1, "paths") if path["hops"][0] == relay]
        return sum(link["cost"] for path in paths for link in path["links"])

    wait_for(lambda: cost(2) > 3 * cost(3) > 0, 15, "the other path to be better")
    assert holds(lambda: mesh.shares(1)[2] == 1, 2)


def test_lble_prefers_the_relay_with_fewer_flows(lab):
    mesh = lab(shared_relay(20, 20, policy("lble")))
    mesh.stream(6, 5, flows=200, rate=1500)
    mesh.stream(1, 5, flows=40)
    wait_for(lambda: 0.75 < mesh.shares(1).get(3, 0) < 0.95, 15, "most traffic by node 3")
    wait_for(lambda: 190 <= int(why(mesh, 2).split(", ")[1].split()[0]) <= 230, 10, "the count")


def test_lble_leaves_a_neighbour_whose_signal_is_fading(lab):
    mesh = lab(shared_relay(20, 20, policy("lble", expiry_s=6)))
    # LBLE searches only once, and would miss a link whose ends are still agreeing on a key.
    time.sleep(1)
    mesh.stream(1, 5)
    mesh.wait_for_paths(1, 2)
    began = time.monotonic()

    def move_and_look():
        time.sleep(0.55)
        metres = 50 + 20 * (time.monotonic() - began)
        mesh.ctl(
            2,
            "set",
            "link",
            mesh.port(2, 5),
            5,
            f"--signal-dbm={-85 + 20 * math.log10(250 / metres):.4f}",
        )
        return [p["why"] for p in mesh.show(1, "paths") if p["hops"][0] == 2 and p["share"] == 0]

    (reason,) = wait_for(move_and_look, 30, "the fading link to be left")
    assert mesh.neighbor(2, 5)["state"] == "up"
    # Just under the limit is printed as the limit.
    assert float(reason.split("lifetime ")[1].split()[0]) <= 6


def two_flows(lab, *more_links):
    """A flow runs along 1, 2, 3. Node 4's short way to 6 is by 5, which neighbours 2."""
    mesh = lab(
        graph(
            [1, 2, 3],
            [4, 5, 6],
            [2, 5],
            *more_links,
            hosts=[1, 3, 4, 6],
            everywhere=policy("interference-aware"),
        )
    )
    mesh.stream(1, 3).arrives_whole()
    mesh.stream(4, 6).arrives_whole()
    return [path["hops"] for path in mesh.show(4, "paths") if path["share"] == 1]


def test_interference_aware_steers_a_second_flow_clear_of_the_first(lab):
    assert two_flows(lab, [4, 7, 8, 6]) == [[7, 8, 6]]


def test_interference_aware_does_not_starve_a_source(lab):
    assert two_flows(lab) == [[5, 6]]


def test_bmsr_uses_three_equal_paths_for_one_flow_and_drops_a_dead_one(lab):
    mesh = lab(
        graph(
            [1, 2, 5], [1, 3, 5], [1, 4, 5], rate_mbps=50, config={1: policy("bmsr", iterations=60)}
        )
    )
    stream = mesh.stream(1, 5, flows=1)

    def answered():
        return sum(int(n) for n in re.findall(r"cheapest in (\d+)", str(mesh.show(1, "paths"))))

    # A search that gets no answer is an iteration too.
    wait_for(lambda: answered() >= 57 and len(mesh.shares(1)) == 3, 30, "the set-up to end")
    assert any(n == 0 for n, _ in stream.stop().received), "traffic waited for the set-up"
    # All the taps see the same packets, however long each takes to open or to read.
    taps = [mesh.tap(1, relay) for relay in (2, 3, 4)]
    stream = mesh.stream(1, 5, flows=1)
    stream.arrives_whole(600)
    stream.stop()
    counts = [len(tap.packets()) for tap in taps]
    assert [count / sum(counts) for count in counts] == pytest.approx([1 / 3] * 3, abs=0.05)
    mesh.stream(1, 5, flows=1)
    mesh.cut(2, 5)
    wait_for(lambda: mesh.shares(1)[2] == 0, 10, "a really dead route to be dropped")


def test_policies_run_side_by_side_on_one_node(lab):
    names = ["lbdsrm", "wcett-lb", "lble", "interference-aware", "bmsr", "lowest-latency"]
    rules = [{"match": {"dscp": dscp}, "use": name} for dscp, name in enumerate(names, 1)]
    mesh = lab(
        graph(
            [1, 2, 5],
            [1, 3, 5],
            config={1: {"policy": {"rules": rules}}, 2: policy("lble"), 5: policy("bmsr")},
        )
    )
    for dscp in range(len(names) + 1):
        assert mesh.pings(1, 5, "-Q", dscp << 2)
    assert {p["policy"] for p in mesh.show(1, "paths") if p["packets"]} == {"balanced", *names}
