"""The built command and library, run as a user would run them."""

import json
import subprocess
from pathlib import Path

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
    """Runs `body` with the package as `gm` and each keyword as a constant. Gives what it returns."""
    source = f"""import * as gm from 'gradmesh';
        const {{ {", ".join(given)} }} = {json.dumps(given, default=str)};
        console.log(JSON.stringify((await (async () => {{ {body} }})()) ?? null));"""
    return json.loads(
        run("node", "--input-type=module", input=source, cwd=ROOT).stdout.splitlines()[-1]
    )


def events_of(*args):
    return [json.loads(line) for line in command(*args, "--json").stdout.splitlines()]
