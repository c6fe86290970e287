"""Print pip constraints that hold each dependency, and each user's extra, at its lower bound."""

import re
import tomllib
from pathlib import Path

DEVELOPMENT = ("all", "test", "docs", "lint", "benchmark")

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
wanted = [needs for name, needs in extras.items() if name not in DEVELOPMENT]
for requirement in (one for needs in [project["dependencies"], *wanted] for one in needs):
    bound = re.fullmatch(r"([\w.-]+)>=([\w.]+)", requirement)
    if bound is None:
        raise SystemExit(f"pyproject.toml: write {requirement!r} as name>=version.")
    print(f"{bound[1]}=={bound[2]}")
