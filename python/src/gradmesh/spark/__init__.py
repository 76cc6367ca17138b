"""gradmesh as `pyspark.ml` estimators. Every executor needs this package and the command."""

from gradmesh.spark._estimators import NNClassifier, NNEstimator
from gradmesh.spark._models import NNClassifierModel, NNModel

__all__ = ["NNClassifier", "NNClassifierModel", "NNEstimator", "NNModel"]

# Spark saves a stage under the name of its class, which must outlast the files of this package.
for _kind in (NNClassifier, NNClassifierModel, NNEstimator, NNModel):
    _kind.__module__ = __name__
