import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.tasks import KEY_PATTERN, match_task, task_key

NAMES = st.text(min_size=1, max_size=80).filter(lambda text: text.isprintable() and text.strip())


@given(NAMES)
def test_any_name_has_a_key_that_is_safe_in_paths_and_queries_and_finds_it(name):
    key = task_key(name)
    assert re.fullmatch(KEY_PATTERN, key)
    assert match_task(name, ["abnormal", key]) == match_task(key, ["abnormal", key]) == key


def test_names_that_differ_only_in_signs_keep_apart():
    names = ["AS", "AS?", "../AS", "A'S", "主动脉", "二尖瓣", "nul"]
    assert len(set(map(task_key, names))) == len(names)
    assert [task_key(name) for name in ("AS", " Murmur", "aortic stenosis")] == ["AS", "murmur", "aortic_stenosis"]


@pytest.mark.parametrize("name", ["", " ", "Normal", "unsure", "a\nb", "x" * 201])
def test_a_name_that_an_answer_could_not_carry_is_refused(name):
    with pytest.raises(PcgflowError):
        task_key(name)
