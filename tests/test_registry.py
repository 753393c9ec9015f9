"""What a model is stands in its registry entry. No code reads that from its name."""

import ast
from pathlib import Path

import pytest
from polars.testing import assert_frame_equal

import wfjax
from benchmarks import cases
from wfjax.analysis.demand.choices import MODELS as DEMAND_MODELS
from wfjax.analysis.groups import FALLBACK
from wfjax.pure import CURVES
from wfjax.registry import MODELS

# `auto` is left out, since many other options take it too.
NAMES = {*MODELS, *DEMAND_MODELS, FALLBACK, "blend", "seasonal-naive"} - {"auto"}
SPELLING_METHODS = {"startswith", "endswith", "removeprefix", "removesuffix"}


def is_a_name(node):
    """Say whether this is a model's name in a variable, as in `model` and `options.model`."""
    return getattr(node, "id", getattr(node, "attr", None)) in ("model", "name")


def texts(node):
    values = node.elts if isinstance(node, ast.Tuple | ast.List | ast.Set) else [node]
    return {value.value for value in values if isinstance(value, ast.Constant) and isinstance(value.value, str)}


def spelling_tests(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
            spelt = set().union(*map(texts, sides))
            a_part = isinstance(node.ops[0], ast.In | ast.NotIn) and texts(node.left) and is_a_name(sides[1])
            if spelt & NAMES or a_part or ("auto" in spelt and any(map(is_a_name, sides))):
                yield ast.unparse(node)
        elif (isinstance(node, ast.MatchValue) and texts(node.value) & NAMES) or (
            isinstance(node, ast.Attribute) and node.attr in SPELLING_METHODS and is_a_name(node.value)
        ):
            yield ast.unparse(node)


def test_no_code_tests_the_spelling_of_a_name():
    package = Path(wfjax.__file__).parent
    # The readers know no model, and their names are those of columns.
    paths = [path for path in package.rglob("*.py") if package / "data" not in path.parents]
    assert [(path.name, found) for path in paths for found in spelling_tests(path.read_text(encoding="utf-8"))] == []


@pytest.mark.parametrize(
    "code", ['name.startswith("w")', '"mn" in name', 'kind == "dynamic"', 'x.model != "auto"', 'm in ("svr", "tsvr")']
)
def test_the_search_finds_such_a_test(code):
    assert list(spelling_tests(code))


# Only a fitter that serves several models has to tell them apart.
FITTERS = [entry.fitter for entry in MODELS.values()]


@pytest.mark.parametrize("model", [name for name, entry in MODELS.items() if FITTERS.count(entry.fitter) > 1])
def test_a_model_under_another_name_gives_the_same_forecast(model, monkeypatch):
    monkeypatch.setitem(MODELS, "zzz", MODELS[model])
    monkeypatch.setattr(cases, "CHOOSING", ())
    assert_frame_equal(cases.forecast("zzz").drop("model"), cases.forecast(model).drop("model"), check_exact=True)


def test_the_commands_help_lists_every_curve(command):
    words = command("forecast", "--help").stdout.replace(",", " ").replace(".", " ").split()
    assert [name for name in CURVES if name not in words] == []
