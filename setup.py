"""Build each src/_core/NAME.pyx as wfbridge._core.NAME, and ship the engine's sources beside it."""

import os
import runpy
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py
from setuptools.modified import newer_group

CORE = Path("src/_core")
ENGINE = CORE / "engine"
# The modules that link the engine, or some of its files. C in src/_core/NAME is NAME.pyx's own.
LINK_THE_ENGINE = {"binding": "*", "history": "*", "genealogy": "clock errors random"}
# We compile with the flags that we give to others.
CAPI = runpy.run_path("src/wfbridge/capi.py")
FLAGS = CAPI["compile_flags"]() + ([] if sys.platform == "win32" else ["-g0"])
# Cython's memoryview code is most of a small module, so all share one copy, which Cython writes.
SHARED = "_memoryviews"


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
        extra_compile_args=FLAGS,
        extra_link_args=CAPI["link_flags"](),
    )


class BuildExtensions(build_ext):
    """Compile on every core, and the engine once for all the modules that link it."""

    def build_extensions(self) -> None:
        self.parallel = self.parallel or os.cpu_count()
        with ThreadPoolExecutor(self.parallel) as pool:
            objects = list(pool.map(self.compile_engine_file, engine_files("*.c")))
        for module in self.extensions:
            wanted = LINK_THE_ENGINE.get(module.name.rpartition(".")[2], "").split()
            module.extra_objects = [o for o in objects if "*" in wanted or Path(o).stem in wanted]
            module.depends = [*module.depends, *module.extra_objects]
        super().build_extensions()

    def compile_engine_file(self, source: str) -> str:
        [target] = self.compiler.object_filenames([source], output_dir=self.build_temp)
        if self.force or newer_group([source, *engine_files("*.h")], target):
            self.compiler.compile([source], self.build_temp, extra_postargs=FLAGS, debug=self.debug)
        return target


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
    ext_modules=cythonize(
        [
            extension(SHARED, Path(f"{SHARED}.c")),
            *(extension(source.stem, source) for source in sorted(CORE.glob("*.pyx"))),
        ],
        build_dir="build/cython",
        shared_utility_qualified_name=f"wfbridge._core.{SHARED}",
        include_path=["src", CORE.as_posix()],
        compiler_directives={"language_level": 3},
    ),
)
