"""A tunnel under the units' sandbox: the key, a name, `via` and a port below 1024."""

from braid_lab.system import batch, wait_for

from .box import LAN, PATIENCE, VIRTIO


def test_a_tunnel_dials_a_name_and_listens_on_a_low_port(box):
    mesh = box.mesh
    listener = {"name": "hub", "role": "mesh", "tunnel": {"listen": 48822}}
    box.restart_peer(ports=[listener, {"name": "lan", "role": "edge", "interface": "lan"}])
    batch("ip", mesh.node_space(1), [f"address add 203.0.113.9/30 dev {VIRTIO.cable}"])
    try:
        box.serve_hosts(LAN)
        tunnel = {"listen": 443, "peers": ["hub.example.org:48822"], "via": str(VIRTIO)}
        box.start({"name": "wan", "role": "mesh", "tunnel": tunnel})
        box.shell(
            "echo 203.0.113.9 hub.example.org >>/etc/hosts\n"
            f"ip address add 203.0.113.10/30 dev {VIRTIO}; ip link set {VIRTIO} up"
        )
        box.wait_for_links("hub")
        wait_for(lambda: mesh.pings(1, 2), PATIENCE, "host 2 to answer")
        assert mesh.transfer(1, 2, size=100_000)
        assert "203.0.113.9:48822" in box.shell("braidctl show ports")
        assert "203.0.113.10:443" in mesh.ctl(1, "show", "ports")
        wait_for(lambda: box.problems() == [], PATIENCE, "the doctor to find nothing")
    finally:
        box.shell("sed -i /hub.example.org/d /etc/hosts")
        batch("ip", mesh.node_space(1), [f"address delete 203.0.113.9/30 dev {VIRTIO.cable}"])
