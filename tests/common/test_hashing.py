from pcgflow.common.hashing import digest, file_digest, unit_hash


def test_a_digest_ignores_the_order_of_keys_but_not_of_items():
    assert digest({"a": 1, "b": 2}) == digest({"b": 2, "a": 1})
    assert digest([1, 2]) != digest([2, 1])


def test_a_file_digest_is_the_start_of_its_sha256(tmp_path):
    (tmp_path / "file").write_bytes(b"abc")
    assert file_digest(tmp_path / "file") == "ba7816bf8f01cfea414140de5dae2223"


def test_unit_hash_is_pinned_because_a_change_would_move_recordings_between_splits():
    assert unit_hash(0, "own/7") == 0.3696520911732428
