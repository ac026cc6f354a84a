"""The recipes compose, every key is documented, and imports point one way."""

import ast
from pathlib import Path

import pytest
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from dervec.experiments.request import Request
from dervec.report.page import flattened

ROOT = Path(__file__).parents[1]
LAYERS = [
    "solvers",
    "model",
    "readers",
    "population",
    "tariffs",
    "engine",
    "studies",
    "report",
    "experiments",
]


@pytest.mark.parametrize(
    "recipe", sorted((ROOT / "experiments").glob("*.yaml")), ids=lambda path: path.stem
)
def test_recipes_make_valid_requests(recipe):
    with initialize_config_dir(str(recipe.parent), version_base="1.3"):
        config = compose(recipe.stem, ["hydra.searchpath=[pkg://dervec.experiments.conf]"])
    own = OmegaConf.to_container(OmegaConf.load(recipe))
    assert Request(OmegaConf.to_container(config)).name == own.get("study", "savings")


def test_every_key_is_documented():
    config = OmegaConf.to_container(OmegaConf.load(ROOT / "dervec/experiments/conf/dervec.yaml"))
    docs = "".join(page.read_text() for page in (ROOT / "docs").rglob("*.md"))
    keys = [key for key in flattened(config) if not key.startswith(("hydra", "defaults"))]
    assert [key for key in keys if key not in docs and f"`{key.split('.')[-1]}" not in docs] == []


def test_imports_point_one_way():
    for rank, layer in enumerate(LAYERS):
        for path in (ROOT / "dervec" / layer).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ImportFrom | ast.Import):
                    module = getattr(node, "module", None) or node.names[0].name
                    assert module.removeprefix("dervec.").split(".")[0] not in LAYERS[rank + 1 :], (
                        path
                    )
                    assert layer == "experiments" or not module.startswith(
                        ("hydra", "omegaconf")
                    ), path
