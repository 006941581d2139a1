#!/usr/bin/env python3
"""Measure error-rate curves. The code is in python/otfs/cli/_sweep.py."""

import runpy
from pathlib import Path

runpy.run_path(str(Path(__file__).resolve().parents[1] / "python/launch.py"))["launch"]("sweep")
