"""The kernel's other tests, on a build that stops at any bad access to memory or undefined behaviour."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from fpcb_stream.model import kernel
from fpcb_stream.model.kernel.build import library, read_sources

# The optimiser is turned off since it would take most of the time, and could remove a bad access.
FLAGS = "-O0 -g1 -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
HERE = Path(__file__).resolve()
WITH_OWN_PROCESSES = ("test_loader.py", "test_same_bits.py")


def test_the_kernel_is_clean_under_the_address_and_undefined_behaviour_sanitizers(monkeypatch):
    runtime = subprocess.getoutput("gcc -print-file-name=libasan.so")
    if not os.path.isfile(runtime):
        pytest.skip("needs gcc and its libasan")
    monkeypatch.setenv("CC", "gcc")
    monkeypatch.setenv("KERNEL_CFLAGS", FLAGS)
    assert b"__asan_report" in library(read_sources(), kernel.best_instructions()).read_bytes()
    environment = os.environ | {
        "LD_PRELOAD": runtime,  # Python itself is not built with it
        # Python leaves memory unfreed when it ends, and a stack trace of each allocation would be slow.
        "ASAN_OPTIONS": "detect_leaks=0:malloc_context_size=0",
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
    }
    tests = sorted(set(HERE.parent.glob("test_*.py")) - {HERE, *map(HERE.with_name, WITH_OWN_PROCESSES)})

    # A sanitizer ends the process, so its report must not be captured. The fixtures above are slow to import.
    command = [sys.executable, "-m", "pytest", "-xq", "--capture=no", "--noconftest", *tests]
    result = subprocess.run(command, env=environment, capture_output=True, text=True, cwd=HERE.parents[3])

    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[:5000]
