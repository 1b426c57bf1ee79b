"""Print pip constraints that hold each dependency at the lowest version that is declared."""

import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))
    for requirement in project["project"]["dependencies"]:
        name, lowest = requirement.split(">=")
        print(f"{name}=={lowest}")
