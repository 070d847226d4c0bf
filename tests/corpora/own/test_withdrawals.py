import json

from hypothesis import given
from hypothesis import strategies as st

from pcgflow.common.hashing import digest, name_hash
from pcgflow.corpora.own.withdrawals import Withdrawal, Withdrawn

AUDIO = [digest(number) for number in range(300)]


@given(st.lists(st.text(min_size=1), min_size=1, max_size=4, unique=True))
def test_copies_merge_in_any_order_and_only_a_recording_of_the_team_opens_them(names):
    patients = [f"own/{name}" for name in names]
    copies = [
        Withdrawn.parse(Withdrawn.of([Withdrawal.of([each], [], AUDIO[:1])]).with_recordings(AUDIO).as_text(), "a copy")
        for each in patients
    ]
    merged = sum_of(copies)
    assert merged.as_text() == sum_of([*reversed(copies), *copies]).as_text()
    assert not any(map(merged.with_recordings([digest("a stranger's")]).has, patients))
    assert all(map(merged.with_recordings(AUDIO[:1]).has, patients))


def sum_of(copies):
    return copies[0] | sum_of(copies[1:]) if copies else Withdrawn()


def test_the_first_format_holds_and_is_written_without_its_salt():
    salt = digest("salt")
    stored = {"format": 1, "salt": salt, "people": [name_hash(f"{salt}own/7")], "files": [], "audio": []}
    text = Withdrawn.parse(json.dumps(stored), "withdrawn.json").with_recordings(AUDIO).as_text()
    opened = Withdrawn.parse(text, "withdrawn.json").with_recordings(AUDIO)
    assert (salt in text, opened.has("own/007"), opened.has("own/8")) == (False, True, False)
