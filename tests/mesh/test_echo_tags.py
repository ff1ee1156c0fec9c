"""An outsider on a link can neither end it nor keep it alive."""

import os
import signal

from rig import graph, holds

from braid_lab.system import wait_for

POINTER, NONCE, FLAGS = 19, slice(38, 46), 49
LEAVING = 3


def answered(echo, flags):
    """What the neighbour would send back, by somebody who can only listen."""
    answer = bytearray(echo[6:12] + echo[:6] + echo[12:])
    answer[POINTER], answer[FLAGS] = 1, flags
    return bytes(answer)


def test_forged_answers_neither_hold_a_link_nor_keep_a_dead_one_up(lab):
    mesh = lab(graph([1, 2]))
    there, back = mesh.tap(1, 2), mesh.tap(2, 1)
    mesh.stream(1, 2).arrives_whole()
    assert mesh.neighbor(1, 2)["tags_echoes"]

    def forge(flags):
        frames, there.frames = there.of_type(4), []
        for echo in frames:
            if echo[POINTER] == 0:
                back.inject(answered(echo, flags))
        return mesh.neighbor(1, 2)["state"]

    assert holds(lambda: forge(LEAVING) == "up", 0.5)
    mesh.stop(2, how=signal.SIGKILL)
    wait_for(lambda: forge(1) == "down", 10, "the link to be found dead")
    assert holds(lambda: forge(1) == "down", 1)
    assert mesh.drops(1)["forged_echo"] > 0


def test_a_flood_of_forged_echoes_does_not_crowd_out_the_true_ones(lab):
    mesh = lab(graph([1, 2]))
    tap = mesh.tap(2, 1)
    echo = bytearray(wait_for(lambda: tap.of_type(4), 5, "an echo")[0])
    tap.reader.stop()
    for _ in range(20_000):
        echo[NONCE] = os.urandom(8)
        tap.inject(echo)
    drops = mesh.drops(1)
    assert drops["forged_echo"] > 1000 and drops["control_rate"] == 0
    assert mesh.neighbor(1, 2)["failures"] == 0


def test_tags_outlast_the_control_planes(lab):
    mesh = lab(graph([1, 2]))
    stream = mesh.stream(1, 2)
    stream.arrives_whole()
    before = [mesh.drops(node)["forged_echo"] for node in (1, 2)]
    for node in 1, 2:
        mesh.stop(node, ["controlplane"], signal.SIGKILL)
    for node in 1, 2:
        stream.arrives_whole(packets=400)
        mesh.start(node, ["controlplane"])
        mesh.wait_until_attached(node)
    stream.arrives_whole()
    assert stream.stop().missing == []
    assert [mesh.drops(node)["forged_echo"] for node in (1, 2)] == before
    assert mesh.neighbor(1, 2)["tags_echoes"] and mesh.neighbor(1, 2)["failures"] == 0
