"""Build each src/_core/NAME.pyx as wfbridge._core.NAME, and ship the engine's sources beside it."""

import runpy
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_py import build_py

CORE = Path("src/_core")
ENGINE = CORE / "engine"
LINK_THE_ENGINE = ("binding", "history")
# We compile with the flags that we give to others.
CAPI = runpy.run_path("src/wfbridge/capi.py")


def engine_files(*patterns: str) -> list[str]:
    return sorted(path.as_posix() for pattern in patterns for path in ENGINE.glob(pattern))


def extension(source: Path) -> Extension:
    engine = source.stem in LINK_THE_ENGINE
    return Extension(
        f"wfbridge._core.{source.stem}",
        [source.as_posix(), *(engine_files("*.c") if engine else [])],
        include_dirs=[ENGINE.as_posix()],
        depends=engine_files("*.h", "*.inc") if engine else [],
        extra_compile_args=CAPI["compile_flags"]() + ([] if sys.platform == "win32" else ["-g0"]),
        extra_link_args=CAPI["link_flags"](),
    )


class BuildWithEngine(build_py):
    """Copy the engine's sources to where `wfbridge.capi` looks for them."""

    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            target = Path(self.build_lib, "wfbridge", "_core", "engine")
            self.mkpath(str(target))
            for stale in target.iterdir():
                stale.unlink()
            for name in engine_files("*.c", "*.h", "*.inc"):
                self.copy_file(name, str(target))


setup(
    package_dir={"": "src"},
    packages=find_packages("src", include=["wfbridge*"]),
    package_data={"": ["*.pxd", "*.pyi", "py.typed"]},
    cmdclass={"build_py": BuildWithEngine},
    ext_modules=cythonize(
        [extension(source) for source in sorted(CORE.glob("*.pyx"))],
        build_dir="build/cython",
        include_path=["src", CORE.as_posix()],
        compiler_directives={"language_level": 3},
    ),
)
