"""Print the oldest release that pyproject.toml allows of each package that users get.

python tests/platforms/floors.py PATH-OF-UV

On the oldest Python these are the declared floors. A later Python lacks wheels of some of them, and
gets the oldest that it has.
"""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
FOR_DEVELOPERS = {"test", "lint", "docs"}


def declared() -> dict[str, str]:
    """Each package's floor, whatever the platform that needs it."""
    extras = PROJECT["optional-dependencies"]
    groups = [PROJECT["dependencies"], *(extras[name] for name in extras.keys() - FOR_DEVELOPERS)]
    return dict(line.partition(";")[0].split(">=") for group in groups for line in group)


def oldest_with_wheels(floors: dict[str, str], uv: str) -> dict[str, str]:
    options = "--resolution lowest-direct --only-binary :all: --no-annotate --no-header --quiet"
    command = [uv, "pip", "compile", "-", "--python", sys.executable, *options.split()]
    wanted = "\n".join(f"{name}>={version}" for name, version in floors.items())
    pins = subprocess.check_output(command, input=wanted, text=True)
    found = dict(re.findall(r"(\S+)==(\S+)", pins))
    return {name: found[name] for name in floors}


def main(uv: str) -> None:
    floors = declared()
    if PROJECT["requires-python"] != ">={}.{}".format(*sys.version_info):
        floors = oldest_with_wheels(floors, uv)
    for name, version in sorted(floors.items()):
        print(f"{name}=={version}")


if __name__ == "__main__":
    main(*sys.argv[1:])
