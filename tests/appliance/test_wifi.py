"""Simulated radios, on the kernel's real 802.11 stack."""

import json

from braid_lab.system import wait_for

from .box import LIVENESS, PATIENCE, UNITS, port

# The outer two hear only the middle one, which runs no braid and forwards for them by 802.11s.
THREE_IN_A_ROW = """
modprobe mac80211_hwsim radios=3
udevadm settle
mountpoint -q /sys/kernel/debug || mount -t debugfs none /sys/kernel/debug
groups=(1 3 2)
for i in 0 1 2; do
    phy=$(cat /sys/class/net/wlan$i/phy80211/name)
    echo ${groups[i]} >/sys/kernel/debug/ieee80211/$phy/hwsim/group
    iw dev wlan$i set type mp
    ip link set wlan$i mtu 1600 up
    iw dev wlan$i mesh join row freq 2412
done
"""


def test_a_neighbour_behind_a_forwarding_station_is_priced_as_a_radio(box):
    far = {
        "node": {"id": 3},
        "runtime_dir": "/run/far",
        "security": {"key_file": "mesh.key"},
        "liveness": LIVENESS,
        "ports": [port("wlan2", radio_hints=False, rate_mbps=777)],
    }
    box.write("/root/far.json", json.dumps(far))

    def rate(options=""):
        status, output = box.attempt(f"braidctl {options} show neighbors --json")
        rows = json.loads(output)["neighbors"] if status == 0 else []
        return next((row["rate_mbps"] for row in rows if row["state"] == "up"), 0)

    try:
        box.shell(THREE_IN_A_ROW)
        for plane in "dataplane", "controlplane":
            box.shell(f"systemd-run --collect -u far-{plane} braid-{plane} -c /root/far.json")
        box.start(port("wlan0"))
        # Half of 802.11g's best is under 27 Mbit/s.
        wait_for(lambda: 0 < rate() < 27, PATIENCE, "the radio's rate")
        assert box.shell("iw dev wlan0 station dump").count("Station") == 1
        wait_for(lambda: rate("-c /root/far.json") == 777, PATIENCE, "the port's own rate")
    finally:
        box.attempt(f"systemctl stop far-dataplane far-controlplane {UNITS}; rmmod mac80211_hwsim")
