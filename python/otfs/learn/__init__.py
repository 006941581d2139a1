"""BPICNet in torch, and its trainer. Private: use otfs_train.py. Only this package loads torch."""

from ..support._checks import need

need("torch", "training", "torch>=2.3")
