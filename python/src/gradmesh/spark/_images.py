"""Reads pictures, and describes the steps that the command applies to them."""

import os

from pyspark import SparkContext
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from gradmesh._described import Described


class NNImageReader:
    """Reads pictures with Spark's own image source."""

    @staticmethod
    def readImages(
        path: str | os.PathLike[str], sc: SparkContext | SparkSession | None = None
    ) -> DataFrame:
        """The pictures in a folder and below it, or those of a glob.

        The column `image` holds each one's origin, height, width, nChannels, mode and data, in BGR
        order. `sc` is by default the active session. A picture that cannot be decoded is an error.
        """
        if not isinstance(sc, SparkSession):
            sc = SparkSession.active() if sc is None else SparkSession(sc)
        reader = sc.read.format("image").option("recursiveFileLookup", True)
        image = F.col("image")
        named = F.lower(image.origin).rlike(r"\.(jpe?g|png|bmp|gif|tiff?|webp)$")
        # Spark gives what it cannot decode a height of -1.
        decoded = image.height > 0
        problem = F.format_string("Spark cannot decode %s; convert it, or remove it.", image.origin)
        checked = F.when(decoded, image).otherwise(F.raise_error(problem))
        return reader.load(os.fspath(path)).filter(decoded | named).select(checked.alias("image"))


class ImageStep(Described):
    """Is saved with the model. A chain of them ends with `ImageMatToTensor`."""


class ImageResize(ImageStep):
    """Scales to this size."""

    def __init__(self, height: int, width: int) -> None:
        super().__init__(height, width)


class ImageAspectScale(ImageStep):
    """Scales the shorter side to `min_size`, unless the longer would pass `max_size`."""

    def __init__(self, min_size: int, scale_multiple_of: int = 1, max_size: int = 1000) -> None:
        super().__init__(min_size, scale_multiple_of, max_size)


class ImageCenterCrop(ImageStep):
    """Cuts out the middle."""

    def __init__(self, height: int, width: int) -> None:
        super().__init__(height, width)


class ImageRandomCrop(ImageStep):
    """Cuts out a random part in training, and otherwise the middle."""

    def __init__(self, height: int, width: int) -> None:
        super().__init__(height, width)


class ImageHFlip(ImageStep):
    """Swaps left and right."""

    def __init__(self) -> None:
        super().__init__()


class ImageChannelOrder(ImageStep):
    """Swaps BGR and RGB."""

    def __init__(self) -> None:
        super().__init__()


class ImageChannelNormalize(ImageStep):
    """Subtracts each colour's mean, and divides by its deviation. Values run from 0 to 255."""

    def __init__(
        self,
        mean_r: float,
        mean_g: float,
        mean_b: float,
        std_r: float = 1,
        std_g: float = 1,
        std_b: float = 1,
    ) -> None:
        super().__init__(mean_r, mean_g, mean_b, std_r, std_g, std_b)


class ImageBrightness(ImageStep):
    """In training, adds a number between the bounds to every value."""

    def __init__(self, low: float, high: float) -> None:
        super().__init__(low, high)


class ImageHue(ImageStep):
    """In training, turns the hue by a number of degrees between the bounds."""

    def __init__(self, low: float, high: float) -> None:
        super().__init__(low, high)


class ImageSaturation(ImageStep):
    """In training, multiplies the saturation by a factor between the bounds."""

    def __init__(self, low: float, high: float) -> None:
        super().__init__(low, high)


class ImageColorJitter(ImageStep):
    """In training, makes each of four changes with `probability`, by at most so much either way."""

    def __init__(
        self,
        *,
        probability: float = 0.5,
        brightness: float = 32,
        contrast: float = 0.5,
        saturation: float = 0.5,
        hue: float = 18,
    ) -> None:
        changes = {"brightness": brightness, "contrast": contrast, "saturation": saturation}
        super().__init__({"probability": probability, "hue": hue, **changes})


class ImageRandomPreprocessing(ImageStep):
    """In training, applies a step to a share of the pictures."""

    def __init__(self, step: ImageStep, probability: float = 0.5) -> None:
        super().__init__(probability, ImageStep.of(step))


class ImageMatToTensor(ImageStep):
    """Makes the tensor, with 1 or 3 channels, in the `format` NHWC or NCHW."""

    def __init__(self, to_RGB: bool = False, format: str = "NHWC", channels: int = 3) -> None:
        super().__init__({"toRGB": to_RGB, "format": format, "channels": channels})
