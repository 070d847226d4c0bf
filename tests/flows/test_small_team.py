"""A team with its own recordings alone, and too few of them for a split."""

import pytest

from support.sounds import write_graded_clinic
from support.workspaces import aliases, call, set_models, set_params


@pytest.mark.slow
@pytest.mark.usefixtures("running_prefect")
def test_the_shipped_model_holds_until_there_are_enough_people_and_a_perfect_champion_gets_a_successor(tmp_path):
    call(tmp_path, "pcgflow", "init", ".")
    set_models(tmp_path, "abnormal-energy_logistic")
    set_params(tmp_path, {"corpora.use": ["own"], "evaluate.resamples": 100})

    def run_with(patients):
        write_graded_clinic(tmp_path / "data/own", patients)
        return call(tmp_path, "pcgflow", "run").stdout

    printed = run_with(7)
    assert "too few to tell with 4 positive and 3 normal people; it takes 1 more positive and 2 more normal" in printed
    assert "pcgflow-abnormal/2 (the shipped model): promoted" in printed
    assert aliases(tmp_path) == {"challenger": 1, "champion": 2}

    printed = run_with(20)
    assert "pcgflow-abnormal/3 (energy_logistic): promoted" in printed
    assert "no worse than that of the shipped model, and its MAcc is clearly better" in printed
    assert "1.000 (0." in printed

    assert "the recipe of pcgflow-abnormal/3 with more data, and no worse" in run_with(28)
    assert aliases(tmp_path) == {"previous": 3, "challenger": 4, "champion": 4}
