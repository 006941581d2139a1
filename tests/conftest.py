import os

# Tests run two at a time, so BLAS and torch get a core each.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
