"""Print each of the product's dependencies, pinned to the lowest version that it declares."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["stats"] + extras["html"]:
    print("==".join(re.match(r"([\w-]+)>=([\d.]+)", requirement).groups()))
