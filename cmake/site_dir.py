"""Print the folder, relative to an install prefix, in which this Python looks for packages.

sysconfig cannot tell: Debian searches dist-packages under /usr and /usr/local, and site-packages
under ~/.local and in a virtual environment.
"""

import site
import sys
from pathlib import Path


def site_dir(prefix: Path) -> Path:
    for folder in [*site.getsitepackages(), site.getusersitepackages()]:
        path = Path(folder).resolve()
        if path.parents[2] == prefix:
            return path.relative_to(prefix)
    fallback = Path("lib", f"python3.{sys.version_info.minor}", "site-packages")
    print(f"-- Python does not search {prefix / fallback}: add it to PYTHONPATH", file=sys.stderr)
    return fallback


if __name__ == "__main__":
    print(site_dir(Path(sys.argv[1]).resolve()))
