"""The lock's races, each brought about on purpose in a real MLflow database."""

import socket
import sqlite3
from contextlib import closing

import pytest
from mlflow import MlflowClient
from mlflow.store.model_registry.sqlalchemy_store import SqlAlchemyStore

from pcgflow.common.errors import PcgflowError
from pcgflow.registry import shared_lock
from pcgflow.registry.migration import sqlite_uri
from pcgflow.registry.shared_lock import SharedLock

ELSEWHERE = {"token": "theirs", "machine": "elsewhere", "process": "1-1", "beat": "0"}
POLLS_UNTIL_STALE = 5


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    return tmp_path_factory.mktemp("lock") / "mlflow.db"


@pytest.fixture
def client(database):
    client = MlflowClient(sqlite_uri(database), sqlite_uri(database))
    for model in client.search_registered_models():
        client.delete_registered_model(model.name)
    return client


@pytest.fixture
def waits(monkeypatch):
    """Each wait of the lock takes no time, and does the next of the actions that a test puts into this list."""
    actions = []
    monkeypatch.setattr(shared_lock, "_POLL_SECONDS", shared_lock.STALE_SECONDS / POLLS_UNTIL_STALE)
    monkeypatch.setattr(shared_lock, "sleep", lambda _: actions and actions.pop(0)())
    return actions


def names(client):
    return sorted(model.name for model in client.search_registered_models())


def test_a_holder_that_lets_go_between_the_failed_insert_and_the_look_up_is_no_error(client, waits, monkeypatch):
    look_up, let_go = SqlAlchemyStore.get_registered_model, []

    def let_go_first(store, name):
        if not let_go:
            let_go.append(name)
            store.delete_registered_model(name)
        return look_up(store, name)

    client.create_registered_model("lock", ELSEWHERE)
    monkeypatch.setattr(SqlAlchemyStore, "get_registered_model", let_go_first)
    with SharedLock(client, "lock"):
        assert client.get_registered_model("lock").tags["machine"] == socket.gethostname()
    assert (len(let_go), names(client)) == (1, [])


def test_a_name_that_is_neither_there_nor_free_is_given_up_on(client, database, waits):
    with closing(sqlite3.connect(database)) as connection, connection:
        connection.execute("INSERT INTO registered_model_tags (name, key, value) VALUES ('haunted', 'token', '1')")
    with pytest.raises(PcgflowError, match="neither has"), SharedLock(client, "haunted"):
        pass


def test_the_next_holder_keeps_its_lock_when_the_last_one_ends_just_after_letting_go(client, waits, monkeypatch):
    def hand_over(_):
        client.delete_registered_model("lock")
        client.create_registered_model("lock", ELSEWHERE)

    client.create_registered_model("lock", {"token": "first", "machine": socket.gethostname(), "process": "1-1"})
    monkeypatch.setattr(shared_lock.processes, "find", hand_over)
    waits.append(lambda: client.delete_registered_model("lock"))
    with SharedLock(client, "lock"):
        assert names(client) == ["lock"]


def test_a_holder_in_another_container_of_the_same_name_is_waited_for(client, waits):
    client.create_registered_model("lock", ELSEWHERE | {"machine": socket.gethostname(), "namespace": "another"})
    waits.extend([lambda: None, lambda: client.delete_registered_model("lock")])
    with SharedLock(client, "lock"):
        assert (waits, names(client)) == ([], ["lock"])


def test_a_lock_is_broken_only_after_its_holders_last_sign_of_life(client, waits):
    client.create_registered_model("lock", ELSEWHERE)
    beats = range(1, 2 * POLLS_UNTIL_STALE)
    waits.extend(lambda beat=beat: client.set_registered_model_tag("lock", "beat", beat) for beat in beats)
    with SharedLock(client, "lock"):
        assert client.get_registered_model("lock.broken.theirs").tags["beat"] == str(beats[-1])


def test_a_holder_whose_lock_was_broken_stops_and_leaves_the_new_holder_alone(client):
    lock = SharedLock(client, "lock")
    with lock:
        client.rename_registered_model("lock", "lock.broken.ours")
        client.create_registered_model("lock", ELSEWHERE)
        with pytest.raises(PcgflowError, match="taken over"), lock:
            pass
    assert client.get_registered_model("lock").tags == ELSEWHERE
