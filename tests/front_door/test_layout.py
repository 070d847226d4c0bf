import ast
import tomllib

import pytest

from support.workspaces import CHECKOUT

LAYERS = ("corpora", "features", "models", "evaluation", "flows")


def imports(folder):
    for file in (CHECKOUT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                yield from [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]


@pytest.mark.parametrize("layer", LAYERS)
def test_a_package_imports_only_from_those_above_it(layer):
    allowed = {f"pcgflow.{name}" for name in LAYERS[: LAYERS.index(layer) + 1]}
    assert {".".join(name.split(".")[:2]) for name in imports(layer) if name.startswith("pcgflow")} <= allowed


@pytest.mark.parametrize("folder", [*LAYERS[:-1], "src"])
def test_only_flows_knows_the_three_tools(folder):
    assert {name.split(".")[0] for name in imports(folder)}.isdisjoint({"prefect", "dvc", "mlflow"})


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = [
        file.parent.relative_to(CHECKOUT) for layer in LAYERS for file in (CHECKOUT / layer).rglob("__init__.py")
    ]
    assert set(listed) == {"pcgflow", *(".".join(["pcgflow", *folder.parts]) for folder in folders)}
