"""The built command and library, run as a user would run them."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import feather

ROOT = Path(__file__).parents[2]
BIN = ROOT / "dist" / "node" / "gradmesh.cjs"


def run(*args, status=0, **options):
    done = subprocess.run(
        list(map(str, args)), capture_output=True, text=True, timeout=400, **options
    )
    assert done.returncode == status, done.stderr
    return done


def command(*args, status=0):
    return run("node", BIN, *args, status=status)


def library(body, **given):
    """Runs `body` with the package as `gm` and each keyword as a constant. Gives its result."""
    source = f"""import * as gm from 'gradmesh';
        const {{ {", ".join(given)} }} = {json.dumps(given, default=str)};
        console.log(JSON.stringify((await (async () => {{ {body} }})()) ?? null));"""
    return json.loads(
        run("node", "--input-type=module", input=source, cwd=ROOT).stdout.splitlines()[-1]
    )


def events_of(*args):
    return [json.loads(line) for line in command(*args, "--json").stdout.splitlines()]


def write_rows(path, x, **others):
    """A table whose `features` are the rows of an array, flat."""
    flat = np.asarray(x, np.float32).reshape(len(x), -1)
    features = pa.FixedSizeListArray.from_arrays(flat.ravel(), flat.shape[1])
    columns = {name: np.asarray(values).tolist() for name, values in others.items()}
    feather.write_feather(pa.table({"features": features, **columns}), path)
    return path


def predicted(model, data, *flags, column="prediction"):
    out = Path(data).with_name("predicted.arrow")
    command("predict", model, data, "--out", out, *flags)
    return np.array(feather.read_table(out)[column].to_pylist())
