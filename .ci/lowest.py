"""Print pip constraints that pin what users install to the lowest versions that it may have."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = [project["optional-dependencies"][name] for name in ("arviz", "dask", "italy", "plots")]
for requirements in [project["dependencies"], *extras]:
    for requirement in requirements:
        print(re.sub(r"\[.*\]|,<.*", "", requirement).replace(">=", "=="))
