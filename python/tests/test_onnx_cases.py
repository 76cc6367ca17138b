"""ONNX's own node test cases, for every operator that docs/importing.md lists."""

import json
import re
import warnings
from collections import Counter

import numpy as np
import onnx
from onnx import numpy_helper
from onnx.backend.test.case.node import collect_testcases
from product import ROOT, run

TYPES = {np.dtype(name) for name in ("float32", "float64", "int32", "int64", "bool")}
# These expect the very numbers of NumPy's generator.
RANDOM = re.compile(r"test_training_dropout(_default)?(_mask)?$")
# These are 3-D, which shows in a tensor's shape alone.
THREE_D = re.compile(r"test_convtranspose_3d$")


def runner(*args):
    script = "test/support/onnx-cases.ts"
    return json.loads(run("node", "--import", "tsx", script, *args, cwd=ROOT).stdout)


def arrays_of(values):
    arrays = [numpy_helper.to_array(x) if isinstance(x, onnx.TensorProto) else x for x in values]
    plain = all(isinstance(x, np.ndarray | np.generic) and x.dtype in TYPES for x in arrays)
    return [np.asarray(x) for x in arrays] if plain else None


def test_every_listed_operator_passes_its_cases(tmp_path):
    operators, of_case = runner(), {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cases = collect_testcases(None)
    for case in cases:
        graph = case.model.graph
        inputs, outputs = map(arrays_of, case.data_sets[0])
        if (
            len(graph.node) != 1
            or graph.node[0].op_type not in operators
            or "expanded" in case.name
        ):
            continue
        if inputs is None or outputs is None or RANDOM.match(case.name) or THREE_D.match(case.name):
            continue
        names = [x.name for x in graph.input] + [f"expected {x.name}" for x in graph.output]
        graph.initializer.extend(map(numpy_helper.from_array, inputs + outputs, names))
        onnx.save(case.model, tmp_path / case.name)
        of_case[case.name] = graph.node[0].op_type

    outcomes = runner(tmp_path)
    failed = {name: said for name, said in outcomes.items() if not re.match("passed|refused", said)}
    assert failed == {}, json.dumps(failed, indent=1)
    passed = Counter(of_case[name] for name, said in outcomes.items() if said == "passed")
    refused = {said for said in outcomes.values() if said != "passed"}
    print(
        f"{passed.total()} cases of {len(passed)} operators pass with onnx {onnx.__version__}",
        refused,
    )
    assert sorted(passed) == operators

    manual = (ROOT / "docs" / "importing.md").read_text()
    listed = re.search(r"## ONNX operators\n\n(.*?)\n\n(.*?)\n\n", manual, re.S)
    assert f"These {len(operators)} operators" in listed[1]
    assert re.findall(r"\w+", listed[2]) == operators
    for said in refused:
        assert re.search(r"refused: (\w+)", said)[1] in manual[listed.end() :]
