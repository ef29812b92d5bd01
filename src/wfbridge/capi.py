"""Where the engine's C sources are, and how to compile them into another program.

From a shell::

    cc simulator.c $(python -m wfbridge.capi --cflags --sources --libs)

For a Cython or C extension::

    Extension(
        "client",
        ["client.pyx", *capi.sources()],
        include_dirs=[capi.get_include()],
        extra_compile_args=capi.compile_flags(),
        extra_link_args=capi.link_flags(),
    )
"""

# setup.py runs this file before the package exists, so it imports only the standard library.
import argparse
import sys
from pathlib import Path

__all__ = ["compile_flags", "get_include", "link_flags", "sources"]


def get_include() -> str:
    """The directory that holds wfbridge.h and the engine's sources."""
    package = Path(__file__).resolve().parent
    installed, checkout = package / "_core" / "engine", package.parent / "_core" / "engine"
    for folder in installed, checkout:
        if (folder / "wfbridge.h").is_file():
            return str(folder)
    raise FileNotFoundError(
        f"the engine's sources are missing from {installed}; reinstall wfbridge"
    )


def sources() -> list[str]:
    """The C99 files to compile, all with the same flags."""
    return sorted(str(path) for path in Path(get_include()).glob("*.c"))


def compile_flags() -> list[str]:
    """Flags for MSVC on Windows, and for GCC or Clang elsewhere. They keep IEEE results."""
    if sys.platform == "win32":
        return ["/O2"]
    # The engine's loops vectorise only when sqrt need not set errno and both arms of a ?: may run.
    return ["-O3", "-fno-math-errno", "-fno-trapping-math"]


def link_flags() -> list[str]:
    """The libraries that the engine needs: only the C library's mathematics."""
    return [] if sys.platform == "win32" else ["-lm"]


def _main() -> None:
    parts = {
        "include": ("the directory of wfbridge.h", [get_include()]),
        "cflags": ("compiler flags, with -I", [f"-I{get_include()}", *compile_flags()]),
        "sources": ("the C files to compile", sources()),
        "libs": ("linker flags", link_flags()),
    }
    parser = argparse.ArgumentParser(
        prog="python -m wfbridge.capi",
        description="Print what a C compiler needs to build in the engine, one item a line."
        " With no option: --cflags --sources --libs.",
    )
    for name, (summary, _) in parts.items():
        parser.add_argument(f"--{name}", action="store_true", help=summary)
    chosen = [name for name, wanted in vars(parser.parse_args()).items() if wanted]
    for name in chosen or ["cflags", "sources", "libs"]:
        for item in parts[name][1]:
            print(item)


if __name__ == "__main__":
    _main()
