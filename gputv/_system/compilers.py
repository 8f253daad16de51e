"""How to get fast kernels on this system."""

from __future__ import annotations

import sys

_INSTALL = {
    "win32": 'install Visual Studio\'s Build Tools with "Desktop development with C++" and "C++ Clang tools"',
    "darwin": "run `xcode-select --install` for Apple's compiler",
    "linux": "install a C++17 compiler (`apt install g++ python3-dev`, `dnf install gcc-c++ python3-devel`)",
}


def remedy() -> str:
    install = _INSTALL.get(sys.platform, "install a C++17 compiler")
    toolset = " -C cmake.args=-TClangCL" if sys.platform == "win32" else ""
    return (
        f"install a gputv wheel, which needs no compiler, or {install}, "
        f"and then run `python -m pip install .{toolset}` in gputv's folder"
    )
