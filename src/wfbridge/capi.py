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
import io
import sys
from pathlib import Path

__all__ = ["compile_flags", "get_include", "link_flags", "sources"]

# The engine's loops vectorise only when sqrt need not set errno and both arms of a ?: may run.
_GNU = ["-O3", "-fno-math-errno", "-fno-trapping-math"]
_FLAGS = {
    "gcc": _GNU,
    "clang": _GNU,
    "clang-cl": ["-O2", *(f"-clang:{flag}" for flag in _GNU)],
    "msvc": ["/O2"],
}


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


def _compiler(name: str | None) -> str:
    if name is None:
        return "msvc" if sys.platform == "win32" else "gcc"
    if not isinstance(name, str) or name not in _FLAGS:
        raise ValueError(f"compiler must be one of {', '.join(_FLAGS)}, not {name!r}")
    return name


def compile_flags(compiler: str | None = None) -> list[str]:
    """Flags for "gcc" (MinGW too), "clang", "clang-cl" or "msvc". They keep IEEE results.

    The default is MSVC on Windows, and GCC or Clang elsewhere. MSVC alone builds no AVX2 or AVX-512
    code, so on Windows prefer clang-cl, whose objects link with MSVC's.
    """
    return list(_FLAGS[_compiler(compiler)])


def link_flags(compiler: str | None = None) -> list[str]:
    """The libraries that the engine needs: only the C library's mathematics."""
    return ["-lm"] if _compiler(compiler) in ("gcc", "clang") else []


def _main() -> None:
    summaries = {
        "include": "the directory of wfbridge.h",
        "cflags": "compiler flags, with -I",
        "sources": "the C files to compile",
        "libs": "linker flags",
    }
    parser = argparse.ArgumentParser(
        prog="python -m wfbridge.capi",
        description="Print what a C compiler needs to build in the engine, one item a line."
        " With no option: --cflags --sources --libs.",
    )
    for name, summary in summaries.items():
        parser.add_argument(f"--{name}", action="store_true", help=summary)
    parser.add_argument(
        "--compiler", choices=_FLAGS, help="whose flags (default: msvc on Windows, otherwise gcc)"
    )
    args = parser.parse_args()
    parts = {
        "include": [get_include()],
        "cflags": [f"-I{get_include()}", *compile_flags(args.compiler)],
        "sources": sources(),
        "libs": link_flags(args.compiler),
    }
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(newline="\n")  # a shell on Windows would keep a CR in each word
    for name in [name for name in parts if getattr(args, name)] or ["cflags", "sources", "libs"]:
        for item in parts[name]:
            print(item)


if __name__ == "__main__":
    _main()
