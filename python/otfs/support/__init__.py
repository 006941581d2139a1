"""Argument checks, users' files and code, safe writes and figures. Private, and free of radio."""
