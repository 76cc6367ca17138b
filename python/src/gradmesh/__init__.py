"""Front ends for the gradmesh command: `gradmesh.torch`, `gradmesh.spark` and `gradmesh.flink`."""

from gradmesh._command import GradmeshError, GradmeshWarning

__all__ = ["GradmeshError", "GradmeshWarning"]
