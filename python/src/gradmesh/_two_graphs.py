"""Puts a module's graph of training beside that of prediction, over the same weights."""

from collections.abc import Callable, Collection

import onnx

PREFIX = "training/"
SQUASHES = {"Softmax", "LogSoftmax", "Sigmoid"}


def _rename(graph: onnx.GraphProto, renamed: Callable[[str], str]) -> None:
    for value in (*graph.input, *graph.output, *graph.initializer, *graph.value_info):
        value.name = renamed(value.name)
    for node in graph.node:
        node.name = renamed(node.name)
        node.input[:] = map(renamed, node.input)
        node.output[:] = map(renamed, node.output)
        for attribute in node.attribute:
            if attribute.HasField("g"):
                _rename(attribute.g, renamed)


def endings(graph: onnx.GraphProto) -> list[tuple[list[int], str | None]]:
    """For each output, the shape of a row, and the function that makes it a probability."""
    makers = {name: node.op_type for node in graph.node for name in node.output}
    return [
        (
            [axis.dim_value for axis in output.type.tensor_type.shape.dim[1:]],
            makers[output.name] if makers.get(output.name) in SQUASHES else None,
        )
        for output in graph.output
    ]


def add_training(
    prediction: onnx.GraphProto, training: onnx.GraphProto, weights: Collection[str]
) -> list[str]:
    """Adds `training` to `prediction`, whose outputs stay. Gives the names of the added outputs."""
    shared = {"", *weights, *(value.name for value in training.input)}
    _rename(training, lambda name: name if name in shared else PREFIX + name)
    stored = {tensor.name for tensor in prediction.initializer}
    prediction.initializer.extend(each for each in training.initializer if each.name not in stored)
    prediction.node.extend(training.node)
    return [output.name for output in training.output]
