"""History files, written as docs/formats.md specifies them."""

import math
import struct
import time


def text(string):
    return bytes([len(string.encode())]) + string.encode()


def link(port, node, mbps=80, sent=8, received=2, delay_ms=2, loss=0, down_s=0):
    figures = 1e6 * mbps, 1e6 * sent, 1e6 * received, 1e3 * delay_ms
    codes = [round(1024 * math.log2(1 + each)) for each in figures]
    shares = round(100 * sent / mbps) if mbps else 0, loss and round(255 + 16 * math.log2(loss))
    return text(port) + struct.pack("!HBB4HBB", node, down_s, 0, *codes, *shares)


def record(uptime_s, wall_s, links, events=()):
    body = struct.pack("!II", 7, uptime_s) + wall_s.to_bytes(5, "big")
    body += struct.pack("!BHHH", 60, 0, 0, len(links)) + b"".join(links) + bytes([len(events)])
    body += b"".join(b"\x1e" + text("link") + text(each) for each in events)
    checksum = 2166136261
    for byte in body:
        checksum = (checksum ^ byte) * 16777619 % 2**32
    return b"brH\1" + struct.pack("!HI", len(body), checksum) + body


def write_bad_night(mesh, node, other, event="the link is down"):
    """For a node that is not running. Its link faded for three hours, from 14 hours ago."""
    now, port, records = int(time.time()), mesh.port(node, other), []
    for ago in range(2 * 1440, 0, -1):
        figures = {"sent": 12 + 9 * math.sin(ago / 229) + ago * 7 % 3}
        if 660 < ago <= 840:
            figures = {"mbps": 10, "sent": 9.7, "delay_ms": 45 + ago % 9}
        if 700 < ago <= 720:
            figures["loss"] = 0.2
        links = [link(port, other, down_s=int(ago == 300), **figures)]
        events = [event] if ago == 300 else []
        records.append(record(10**6 - 60 * ago, now - 60 * (ago - 1), links, events))
    file = mesh.config_file(node).with_name(f"history-{node}")
    file.write_bytes(b"".join(records))
    return file
