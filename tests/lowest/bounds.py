"""Prints each lower bound of pyproject.toml as a pin, for `make lowest`. It runs before anything is installed."""

import re
import tomllib
from pathlib import Path


def lower_bounds() -> dict[str, str]:
    """By package, for all that a user can install."""
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [wanted for name, wanted in project["optional-dependencies"].items() if name != "dev"]
    bounds = {}
    for requirement in (line for lines in (project["dependencies"], *extras) for line in lines):
        if not (found := re.match(r"([\w.-]+)(?:\[.*\])?>=([^,]+)", requirement)):
            raise ValueError(f"pyproject.toml gives no lower bound for {requirement}")
        bounds[found[1]] = found[2]
    return bounds


if __name__ == "__main__":
    for package, version in lower_bounds().items():
        print(f"{package}=={version}")
