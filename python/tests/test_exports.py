"""Exports give in onnxruntime what `predict` gives."""

import json

import numpy as np
import onnxruntime
from numpy.testing import assert_allclose
from product import command, predicted


def exported(tmp_path, columns, *flags):
    """Trains on a CSV. Gives the session of its export, what `export` said, and the predictions."""
    data = tmp_path / "rows.csv"
    lines = [",".join(map(str, row)) for row in zip(*columns.values(), strict=True)]
    data.write_text("\n".join([",".join(columns), *lines]))
    out = tmp_path / "model"
    job = ["--model", "linear", "--lr", 0.05, "--max-steps", 100, "--workers", 1]
    command("train", data, "--out", out, *job, *flags)
    said = command("export", out, "--to", "onnx", "--out", tmp_path / "model.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "model.onnx")
    return session, said.stdout + said.stderr, predicted(out, data)


def test_large_offsets_go_in_and_out_as_float64(tmp_path):
    seconds = np.random.default_rng(0).uniform(0, 300, 40).round(1)
    days = np.datetime64("2024-03-01") + np.arange(40) * 7 % 11
    columns = {"time": 1.7e9 + seconds, "day": days, "label": 1.8e9 + seconds / 10 + 0.01}
    session, said, expected = exported(tmp_path, columns)
    assert 'input is float64, since 32-bit floats are too coarse for the values of "time".' in said
    assert 'in order: "time", "day" (milliseconds since 1970).' in said
    rows = np.column_stack([columns["time"], days.astype("datetime64[ms]").astype(float)])
    assert_allclose(session.run(None, {"features": rows})[0][:, 0], expected, atol=1e-4, rtol=0)
    assert np.ptp(expected) > 20


def test_placeholders_and_the_scales_of_several_labels(tmp_path):
    size, age = np.random.default_rng(0).normal([[50], [7]], [[9], [2]], (2, 200)).round(2)
    columns = {"size": size, "age": age, "price": 900 * size + 0.5, "wear": age / 1000}
    size[5] = 999999
    age[6] = np.nan
    session, _, expected = exported(tmp_path, columns, "--label", "price,wear")
    recipe = json.dumps(json.loads((tmp_path / "model" / "model.json").read_text()))
    assert '"bounds"' in recipe
    outputs = session.run(None, {"features": np.column_stack([size, age]).astype("float32")})
    assert_allclose(outputs[0], expected, rtol=1e-5)
    notes = json.loads(session.get_modelmeta().custom_metadata_map["gradmesh.description"])
    assert [column["name"] for column in notes["columns"]] == ["size", "age"]
