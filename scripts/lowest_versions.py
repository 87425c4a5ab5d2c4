"""Print the lowest version of each dependency that pyproject.toml allows, as constraints for pip or uv."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in [*project["dependencies"], *project["optional-dependencies"]["archives"]]:
    floor = re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement)
    assert floor, f"{requirement} states no lowest version"
    print(f"{floor[1]}=={floor[2]}")
