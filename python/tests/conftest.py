import os

from product import BIN

os.environ.update(GRADMESH_BIN=str(BIN), KERAS_BACKEND="torch")
