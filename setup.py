"""Build each src/_core/NAME.pyx as wfbridge._core.NAME, and ship the engine's sources beside it."""

import copy
import os
import runpy
import shutil
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py
from setuptools.errors import PlatformError
from setuptools.modified import newer_group

CORE = Path("src/_core")
ENGINE = CORE / "engine"
# The modules that link the engine, or some of its files. C in src/_core/NAME is NAME.pyx's own.
LINK_THE_ENGINE = {
    "binding": "*",
    "history": "*",
    "chain": "mutation selection",
    "genealogy": "binomial clock errors generation random world",
}
# We compile with the flags that we give to others.
CAPI = runpy.run_path("src/wfbridge/capi.py")
# Cython's memoryview code is most of a small module, so all share one copy, which Cython writes.
SHARED = "_memoryviews"
# One build serves CPython 3.11 and all later ones, except those without the GIL.
ABI3 = not sysconfig.get_config_var("Py_GIL_DISABLED") and os.environ.get("WFBRIDGE_ABI3") != "0"
ABI3_TAG, ABI3_VERSION = "cp311", "0x030B0000"
OWN_SUFFIX = sysconfig.get_config_var("EXT_SUFFIX")
CLANG_TARGETS = {"win-amd64": "x86_64-pc-windows-msvc", "win-arm64": "aarch64-pc-windows-msvc"}


def engine_files(*patterns: str) -> list[str]:
    return sorted(path.as_posix() for pattern in patterns for path in ENGINE.glob(pattern))


def own_files(name: str, pattern: str) -> list[str]:
    return sorted(path.as_posix() for path in (CORE / name).glob(pattern))


def extension(name: str, source: Path) -> Extension:
    return Extension(
        f"wfbridge._core.{name}",
        [source.as_posix(), *own_files(name, "*.c")],
        depends=own_files(name, "*.h"),
        include_dirs=[ENGINE.as_posix()],
        py_limited_api=ABI3,
    )


class BuildExtensions(build_ext):
    """Compile on every core, and the engine once for all the modules that link it."""

    def build_extensions(self) -> None:
        family = "msvc" if self.compiler.compiler_type == "msvc" else "gcc"
        flags = CAPI["compile_flags"](family) + ([] if family == "msvc" else ["-g0"])
        self.parallel = self.parallel or os.cpu_count()
        objects = self.compile_engine(family, flags)
        if ABI3:  # not on each Extension, whose macros those of a .pyx file would replace
            self.compiler.define_macro("Py_LIMITED_API", ABI3_VERSION)
        for module in self.extensions:
            wanted = LINK_THE_ENGINE.get(module.name.rpartition(".")[2], "").split()
            module.extra_objects = [o for o in objects if "*" in wanted or Path(o).stem in wanted]
            module.depends = [*module.depends, *module.extra_objects]
            module.extra_compile_args, module.extra_link_args = flags, CAPI["link_flags"](family)
        super().build_extensions()

    def compile_engine(self, family: str, flags: list[str]) -> list[str]:
        """The engine's objects. WFBRIDGE_CLANG_CL names a clang-cl to use in place of MSVC."""
        compiler, folder = self.compiler, self.build_temp
        if family == "msvc" and not compiler.initialized:
            compiler.initialize()  # before threads race to do so
        if family == "msvc" and (name := os.environ.get("WFBRIDGE_CLANG_CL")):
            compiler, folder = copy.copy(compiler), os.path.join(folder, "clang-cl")
            compiler.cc = shutil.which(name)
            if compiler.cc is None:
                raise PlatformError(f"WFBRIDGE_CLANG_CL is {name!r}, which is not a program")
            if self.plat_name not in CLANG_TARGETS:
                raise PlatformError(f"WFBRIDGE_CLANG_CL needs 64-bit Windows, not {self.plat_name}")
            compiler.compile_options = [o for o in compiler.compile_options if o != "/GL"]
            flags = [
                f"--target={CLANG_TARGETS[self.plat_name]}",
                *CAPI["compile_flags"]("clang-cl"),
            ]

        def compile_file(source: str) -> str:
            [target] = compiler.object_filenames([source], output_dir=folder)
            if self.force or newer_group([source, *engine_files("*.h")], target):
                compiler.compile([source], folder, extra_postargs=flags, debug=self.debug)
            return target

        with ThreadPoolExecutor(self.parallel) as pool:
            return list(pool.map(compile_file, engine_files("*.c")))

    def run(self) -> None:
        super().run()
        if ABI3:  # Python would load a module built for its own version in place of ours
            for root in [self.build_lib, *["src"] * bool(self.inplace)]:
                for stale in Path(root, "wfbridge", "_core").glob(f"*{OWN_SUFFIX}"):
                    stale.unlink()


class BuildWithEngine(build_py):
    """Copy the engine's sources to where `wfbridge.capi` looks for them."""

    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            target = Path(self.build_lib, "wfbridge", "_core", "engine")
            self.mkpath(str(target))
            for stale in target.iterdir():
                stale.unlink()
            for name in engine_files("*.c", "*.h"):
                self.copy_file(name, str(target))


setup(
    package_dir={"": "src"},
    packages=find_packages("src", include=["wfbridge*"]),
    package_data={"": ["*.pxd", "*.pyi", "py.typed"]},
    cmdclass={"build_ext": BuildExtensions, "build_py": BuildWithEngine},
    options={"bdist_wheel": {"py_limited_api": ABI3_TAG}} if ABI3 else {},
    ext_modules=cythonize(
        [
            extension(SHARED, Path(f"{SHARED}.c")),
            *(extension(source.stem, source) for source in sorted(CORE.glob("*.pyx"))),
        ],
        build_dir="build/cython",
        shared_utility_qualified_name=f"wfbridge._core.{SHARED}",
        include_path=["src", CORE.as_posix()],
        compiler_directives={"language_level": 3, "freethreading_compatible": True},
    ),
)
