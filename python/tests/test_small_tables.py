"""With default settings, `train` keeps up with scikit-learn's scaled linear model."""

import pytest
from product import events_of
from sklearn import datasets
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler


@pytest.mark.parametrize("name", ["iris", "wine", "breast_cancer", "digits", "diabetes"])
def test_within_three_points(tmp_path, name):
    table = getattr(datasets, f"load_{name}")(as_frame=True).frame
    training, test = train_test_split(table, test_size=0.3, random_state=0)
    training.to_csv(tmp_path / "training.csv", index=False)
    test.to_csv(tmp_path / "test.csv", index=False)
    linear = LinearRegression() if name == "diabetes" else LogisticRegression(max_iter=1000)
    rival = make_pipeline(StandardScaler(), linear).fit(
        training.drop(columns="target"), training.target
    )
    theirs = rival.score(test.drop(columns="target"), test.target)

    events_of("train", tmp_path / "training.csv", "--label", "target", "--out", tmp_path / "model")
    [metrics] = events_of("evaluate", tmp_path / "model", tmp_path / "test.csv")
    ours = metrics["r2" if name == "diabetes" else "accuracy"]
    print(f"{name}: {ours:.3f} against {theirs:.3f}")
    assert ours >= theirs - 0.03
