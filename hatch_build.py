"""Compiles the model's kernel when the package is built, with PyPI's ziglang if there is no C compiler."""

import runpy
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.tags import platform_tags

kernel = runpy.run_path(str(Path(__file__).parent / "fpcb_stream/model/kernel/build.py"))


class KernelBuildHook(BuildHookInterface):
    """Adds a library for each set of instructions to the wheel."""

    def dependencies(self):
        return [] if kernel["system_compiler"]() else ["ziglang>=0.17"]

    def initialize(self, version, build_data):
        if version == "editable" and kernel["system_compiler"]():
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
