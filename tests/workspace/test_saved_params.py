"""params.yaml as people type it and editors save it: it is read as DVC reads it, or the cause is named."""

import pytest
from dvc.parsing.context import Context
from dvc.utils.serialize import load_yaml

from pcgflow.common.errors import PcgflowError
from pcgflow.workspace.params import check_params, load_params
from pcgflow.workspace.templates import TEMPLATE

TEXT = (TEMPLATE / "params.yaml").read_text()
DAYS = "  days: 30\n"
AT_DAYS = f"at line {TEXT[: TEXT.index(DAYS)].count(chr(10)) + 1}: "


def saved(folder, text, encoding="utf-8"):
    (folder / "params.yaml").write_bytes(text.encode(encoding))
    return folder / "params.yaml"


@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_harmless_forms_give_the_clean_result_and_dvc_agrees(tmp_path, line_end):
    text = f"---\n# Zoë \u201cward\u201d\xa0\n{TEXT}"
    for old, new in {
        "margin: 0.02": "margin: 2e-2",
        "on_schedule: false": "on_schedule: no",
        DAYS: "  days: 030 \n",
    }.items():
        assert old in text
        text = text.replace(old, new)
    file = saved(tmp_path, text.replace("\n", line_end), "utf-8-sig")
    assert load_params(file) == load_params(TEMPLATE / "params.yaml") == check_params(load_yaml(file), file.name)


def test_yes_and_no_stay_label_words(tmp_path):
    own = load_params(saved(tmp_path, TEXT.replace("ill: []", "ill: [yes, on, 1]"))).corpora.own
    assert own.ill == ["yes", "on", "1"]


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "cp1252"])
def test_another_encoding_is_named(tmp_path, encoding):
    with pytest.raises(PcgflowError, match=r"params\.yaml .*UTF-8"):
        load_params(saved(tmp_path, TEXT if "16" in encoding else f"# Zoë\n{TEXT}", encoding))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (DAYS, "\tdays: 30\n", AT_DAYS + "it has a tab"),
        (DAYS, "\xa0\xa0days: 30\n", AT_DAYS + "it has a no-break space"),
        (DAYS, "  days:30\n", AT_DAYS + "a name needs a colon and a space"),
        (DAYS, "  days = 30\n", AT_DAYS + "a name needs a colon and a space"),
        (DAYS, f"<<<<<<< HEAD\n{DAYS}=======\n  days: 7\n>>>>>>> theirs\n", AT_DAYS + "it has the conflict markers"),
        (DAYS, DAYS * 2, 'duplicate key "days"; keep one'),
        (DAYS, "  days: 30\xa0# a month\n", "retention.days has a no-break space"),
        (DAYS, "  days:\n", "retention.days is empty"),
        ("columns: {}", "columns:", "corpora.own.columns is empty"),
        ("margin: 0.02", "margin: 0,02", "promote.margin has a comma in a number"),
        ("val: 0.15,", "val: 0,15,", "index has a comma in a number"),
        ("{examples: 64000}", "{examples: 64,000}", "budgets.cpu has a comma in a number"),
        ("path: data/own", "path: \u201cdata/own\u201d", "corpora.own.path has a word processor's quotation marks"),
        ("skip: []", "skip: [\u2018noisy\u2019]", "corpora.own.skip.0 has a word processor's quotation marks"),
        ("path: data/own", 'path: "C:\\Users\\ward"', "a Windows path needs single quotation marks"),
        ("extra: {}", "extra: {since: 2024-13-45}", "not valid YAML: month must be"),
    ],
)
def test_a_slip_is_named_with_its_place(tmp_path, old, new, cause):
    with pytest.raises(PcgflowError, match=cause):
        load_params(saved(tmp_path, TEXT.replace(old, new, 1)))


def test_a_date_is_refused_since_dvc_fails_on_it(tmp_path):
    file = saved(tmp_path, TEXT.replace("extra: {}", "extra: {since: 2024-03-01}"))
    with pytest.raises(TypeError, match="date"):
        Context(load_yaml(file))
    with pytest.raises(PcgflowError, match=r"extra\.since is a date"):
        load_params(file)
