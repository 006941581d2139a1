#!/usr/bin/env python3
"""Turn a file into IQ samples. The code is in python/otfs/cli/_tx.py."""

import runpy
from pathlib import Path

runpy.run_path(str(Path(__file__).resolve().parents[1] / "python/launch.py"))["launch"]("tx")
