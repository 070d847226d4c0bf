import pandas as pd

from pcgflow.corpora.manifest import task_rows
from pcgflow.models.training.auxiliary import diagnosed_only, with_audible_labels


def test_a_diagnosis_trains_as_a_murmur_only_where_one_is_heard_and_never_as_a_normal():
    rows = [
        ("audible", "train", True, None),
        ("silent", "train", True, None),
        ("held out", "val", True, None),
        ("healthy", "train", False, False),
        ("labelled", "train", None, True),
        ("unknown", "train", None, None),
    ]
    manifest = pd.DataFrame(rows, columns=["id", "split", "abnormal", "murmur"])
    manifest = manifest.astype({"abnormal": "boolean", "murmur": "boolean"})
    assert diagnosed_only(manifest)["id"].tolist() == ["audible", "silent"]

    labelled = with_audible_labels(manifest, pd.Series({"audible": True, "silent": False}))
    assert "silent" not in labelled["id"].tolist()
    labels = task_rows(labelled, "murmur").set_index("id")["label"]
    assert labels.to_dict() == {"audible": True, "healthy": False, "labelled": True}
