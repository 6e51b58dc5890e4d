"""Installs one conda-forge package into a prefix. Run as a script: `fetch.py PACKAGE PREFIX`.

It has a process of its own so that rattler's threads, memory and event loop stay out of the service.
"""

import asyncio
import sys
import tempfile
from pathlib import Path


async def _install(package: str, prefix: Path) -> None:
    from rattler import Gateway, VirtualPackage, install, solve

    # On the same file system as the prefix, so that files are linked and not copied.
    with tempfile.TemporaryDirectory(dir=prefix, ignore_cleanup_errors=True) as downloads:
        records = await solve(
            ["conda-forge"],
            [package],
            gateway=Gateway(cache_dir=Path(downloads, "index")),
            virtual_packages=VirtualPackage.detect(),
        )
        await install(records, prefix, cache_dir=Path(downloads, "packages"), show_progress=False)


if __name__ == "__main__":
    try:
        asyncio.run(_install(sys.argv[1], Path(sys.argv[2])))
    except Exception as error:  # rattler's errors share no narrower base
        sys.exit(" ".join(str(error).split()) or type(error).__name__)
