import shutil

from pcgflow.workspace.paths import Workspace


def test_a_moved_workspace_keeps_its_name_and_a_copy_gets_its_own_even_at_the_same_path(tmp_path):
    (tmp_path / "a").mkdir()
    name = Workspace.at(tmp_path / "a").tag
    assert Workspace.at(shutil.copytree(tmp_path / "a", tmp_path / "copy")).tag != name
    assert Workspace.at((tmp_path / "a").rename(tmp_path / "b")).tag == name

    elsewhere = (tmp_path / "b").rename(tmp_path / "on the first machine")
    assert Workspace.at(shutil.copytree(elsewhere, tmp_path / "b")).tag != name
