"""Monte-Carlo sweeps and plots. Private: use otfs_sweep.py."""
