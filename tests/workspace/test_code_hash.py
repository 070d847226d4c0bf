import ast
import importlib.metadata

import pytest

from pcgflow.workspace import code_hash
from pcgflow.workspace.code_hash import module_digest, source_digest
from pcgflow.workspace.custom_code import custom_code_digest
from pcgflow.workspace.fingerprints import fingerprints
from pcgflow.workspace.init import copy_template
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from support.workspaces import set_params, source_packages

SOURCE = '''"""A module."""
import numpy as np
from a import b, c

FLOOR = 1e-3


def level(power, name="x"):
    log.info("Measuring.")
    if power < 0:
        raise PcgflowError("No power.")
    return np.log(power + FLOOR)
'''


def syntax_digest(source):
    return module_digest(ast.parse(source))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("A module.", "Levels."),
        ("1e-3\n", '0.001  # A comment.\n"""An attribute\'s docstring."""\n'),
        ('(power, name="x"):', "(\n    power: float,\n    name: str = 'x',\n) -> float:\n    '''The level.'''"),
        ("import numpy as np\nfrom a import b, c", "from a import c\nfrom a import b\nimport numpy as np"),
        ("power + FLOOR", "(power) + (FLOOR)"),
        ("No power.", "The power is negative."),
        ("Measuring.", "Taking the level."),
    ],
)
def test_words_and_formatting_change_no_hash_of_pcgflows_own_code(old, new):
    assert old in SOURCE
    assert syntax_digest(SOURCE.replace(old, new)) == syntax_digest(SOURCE)


@pytest.mark.parametrize(
    ("old", "new"),
    [("1e-3", "2e-3"), ("< 0", "<= 0"), ("< 0", "< 0.0"), ('"x"', '"y"'), ("from a", "from z"), ("np.log", "np.log2")],
)
def test_what_computes_changes_the_hash(old, new):
    assert syntax_digest(SOURCE.replace(old, new)) != syntax_digest(SOURCE)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('log.info("Measuring.")', "log.clip(-20, None, out=log)"),
        ("Measuring.", "Taking the level."),
        ("A module.", "Levels."),
        ("No power.", "The power is negative."),
        ("(power, ", "(power: float, "),
        ('"x"):', '"x") -> float:'),
        ("FLOOR = 1e-3", "FLOOR = 1e-3\nUNUSED = None"),
        ("import numpy as np\nfrom a import b, c", "from a import b, c\nimport numpy as np"),
        ("from a", "from .a"),
        ("< 0", "< 0.0"),
        ("< 0", "< False"),
    ],
)
def test_a_users_code_counts_whole(old, new):
    assert source_digest(SOURCE.replace(old, new).encode()) != source_digest(SOURCE.encode())


def test_a_users_comments_and_formatting_do_not_count():
    rewritten = f"# A comment.\n{ast.unparse(ast.parse(SOURCE))}  # Another.\n".replace("\n", "\r\n")
    assert source_digest(rewritten.encode()) == source_digest(SOURCE.encode())


def test_it_counts_which_of_two_files_of_one_name_has_what(tmp_path):
    def digest_with(*values):
        for folder, value in zip("ab", values, strict=True):
            (tmp_path / folder).mkdir(exist_ok=True)
            (tmp_path / folder / "sizes.py").write_text(f"SIZE = {value}")
        return custom_code_digest(Workspace.at(tmp_path), "mine.py:function")

    (tmp_path / "mine.py").write_text("import a.sizes, b.sizes")
    assert digest_with(1, 2) != digest_with(2, 1)


@pytest.mark.slow
def test_every_source_file_keeps_its_hash_when_python_rewrites_it():
    for folder in source_packages().values():
        for file in folder.glob("*.py"):
            assert syntax_digest(ast.unparse(ast.parse(file.read_text()))) == syntax_digest(file.read_text()), file


@pytest.fixture
def changed_by(tmp_path):
    """A function that makes a change, and returns the stages whose fingerprint it changed."""
    copy_template(tmp_path)

    def flat():
        code_hash._minor_version.cache_clear()
        found = fingerprints(Workspace.at(tmp_path), load_params(tmp_path / "params.yaml"))
        nested = {f"{stage}@{item}": value for stage in ("download", "train") for item, value in found[stage].items()}
        return {name: value for name, value in found.items() if isinstance(value, str)} | nested

    def run(change):
        before = flat()
        change()
        return {name for name, value in flat().items() if value != before[name]}

    yield run
    code_hash._minor_version.cache_clear()


def test_a_minor_version_reruns_the_stages_that_use_the_library(changed_by, monkeypatch):
    real = importlib.metadata.version

    def install(library, version):
        def lookup(name):
            return version if name == library else real(name)

        return lambda: monkeypatch.setattr(importlib.metadata, "version", lookup)

    assert changed_by(install("torch", real("torch").rpartition(".")[0] + ".99+cu130")) == set()
    by_torch = changed_by(install("torch", "9.0.0"))
    assert {"train@abnormal-pcgnet", "train@murmur-mfcc_bilstm"} < by_torch
    assert by_torch.isdisjoint({"download@pascal", "index", "segment", "featurize"})
    assert {"segment", "featurize"} < changed_by(install("scipy", "9.0.0"))


def test_a_shared_default_retrains_the_architectures_that_take_it(changed_by, tmp_path):
    changed = changed_by(lambda: set_params(tmp_path, {"defaults.megalmani.decay": 0.1}))
    assert changed == {"train@abnormal-mfcc_cnn_lstm", "train@abnormal-raw_cnn_lstm"}
