"""Packets a second with other roles, families, tables and numbers of workers."""

from . import speed


def run(report, options):
    speed.compare(report, options, speed.VARIED)
