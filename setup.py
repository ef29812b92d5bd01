"""Build each src/_core/NAME.pyx as wfbridge._core.NAME; `binding` also links the C engine."""

import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

CORE = Path("src/_core")
ENGINE = CORE / "engine"
# The engine's loops vectorise only when sqrt need not set errno and both arms of a ?: may run.
GNU_FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"]


def extension(source: Path) -> Extension:
    engine = source.stem == "binding"
    return Extension(
        f"wfbridge._core.{source.stem}",
        [source.as_posix(), *(sorted(p.as_posix() for p in ENGINE.glob("*.c")) if engine else [])],
        include_dirs=[ENGINE.as_posix()],
        depends=sorted(p.as_posix() for p in ENGINE.glob("*.h")) if engine else [],
        extra_compile_args=[] if sys.platform == "win32" else GNU_FLAGS,
    )


setup(
    package_dir={"": "src"},
    packages=find_packages("src", include=["wfbridge*"]),
    package_data={"": ["*.pyi", "py.typed"]},
    ext_modules=cythonize(
        [extension(source) for source in sorted(CORE.glob("*.pyx"))],
        build_dir="build/cython",
        compiler_directives={"language_level": 3},
    ),
)
