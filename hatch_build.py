"""Hatchling's back end, which also compiles the kernel: with PyPI's ziglang if there is no C compiler."""

import os
import runpy
import subprocess
import sys
from pathlib import Path

from hatchling.build import *  # noqa: F403
from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from hatchling.builders.wheel import WheelBuilder
from packaging.tags import platform_tags

BUILD = Path(__file__).parent / "fpcb_stream/model/kernel/build.py"
kernel = runpy.run_path(str(BUILD))


def needs_zig():
    """run.py sets the variable, as it fetches the compiler itself, beside pip rather than before it."""
    return "KERNEL_NEEDS_NO_ZIG" not in os.environ and not kernel["system_compiler"]()


def prepare_metadata_for_build_wheel(metadata_directory, config_settings=None):
    return begin_building(metadata_directory, kernel["INSTRUCTIONS"])


def prepare_metadata_for_build_editable(metadata_directory, config_settings=None):
    return begin_building(metadata_directory, kernel["INSTRUCTIONS"] if needs_zig() else [])


def begin_building(metadata_directory, instructions):
    """Give the metadata alone, and start compiling, so that pip fetches the dependencies meanwhile.

    With no `instructions`, build.py takes the likeliest. Whatever needs a library waits for its lock, and
    if this compiling fails, that tries again and says why.
    """
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)  # pip waits for its pipes' end
    subprocess.Popen([sys.executable, BUILD, *instructions], **quiet)
    builder = WheelBuilder(os.getcwd())
    folder = Path(metadata_directory, f"{builder.artifact_project_id}.dist-info")
    folder.mkdir()
    (folder / "METADATA").write_text(builder.config.core_metadata_constructor(builder.metadata), "utf-8")
    return folder.name


class KernelBuildHook(BuildHookInterface):
    """Adds a library for each set of instructions to the wheel."""

    def dependencies(self):
        return [kernel["ZIG"]] if needs_zig() else []

    def initialize(self, version, build_data):
        if version == "editable" and not needs_zig():
            return  # the checkout compiles only what this processor needs, when it is first imported
        sources = kernel["read_sources"]()
        libraries = [kernel["library"](sources, instructions) for instructions in kernel["INSTRUCTIONS"]]
        if version == "editable":
            return
        build_data["force_include"] |= {str(path): str(path.relative_to(self.root)) for path in libraries}
        # The libraries use nothing of Python's, so one wheel suits every version. The "manylinux" and
        # "musllinux" tags would promise that it also suits other systems' C libraries.
        platform = next(tag for tag in platform_tags() if not tag.startswith(("manylinux", "musllinux")))
        build_data.update(pure_python=False, tag=f"py3-none-{platform}")
