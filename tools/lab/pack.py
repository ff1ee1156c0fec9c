"""Packs braid-lab into one executable file: pack.py OUTPUT."""

import sys
import zipapp
from pathlib import Path

zipapp.create_archive(
    Path(__file__).parent,
    sys.argv[1],
    "/usr/bin/python3",
    "braid_lab.cli:main",
    filter=lambda path: path.parts[0] == "braid_lab" and "__pycache__" not in path.parts,
)
