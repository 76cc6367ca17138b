"""The three kinds of process that a cluster job is made of. All training happens inside them."""

import json
import os
import queue
import subprocess
import tempfile
import threading
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import IO, cast

import pyarrow as pa

from gradmesh._command import GradmeshError, command_line, failure, warn
from gradmesh._described import plain

LOOPBACK = ("localhost", "127.", "::1")


@dataclass(frozen=True)
class Job:
    """What `gradmesh train` is told. A model or a loss is a name, or a file's bytes."""

    model: str | bytes
    loss: str | bytes | None
    flags: Sequence[str]
    settings: Mapping[str, object]
    validation: pa.Table | None = None

    @property
    def cache(self) -> str:
        """The last `--cache`. The workers hold the rows, so they must be told too."""
        words = [word for flag in self.flags for word in flag.split("=", 1)]
        levels = [level for flag, level in pairwise(words) if flag == "--cache"]
        return levels[-1] if levels else "auto"


class Process:
    """The command, with a folder of its own. Its complaints go to a file, so it never blocks."""

    def __init__(self) -> None:
        self._temporary = tempfile.TemporaryDirectory(prefix="gradmesh-")
        self.folder = Path(self._temporary.name)
        self._writer: pa.RecordBatchStreamWriter | None = None

    def start(self, *args: object, speaks: bool = True) -> None:
        with open(self.folder / "errors", "wb") as errors:
            self.child = subprocess.Popen(
                command_line(*args),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE if speaks else subprocess.DEVNULL,
                stderr=errors,
                env={**os.environ, "GRADMESH_END_WITH_PARENT": "1"},
            )
        self.input, self.output = (
            cast(IO[bytes], self.child.stdin),
            cast(IO[bytes], self.child.stdout),
        )

    def store(self, name: str, contents: bytes) -> Path:
        (self.folder / name).write_bytes(contents)
        return self.folder / name

    def settings_flags(self, settings: Mapping[str, object]) -> list[object]:
        given = {name: value for name, value in settings.items() if value is not None}
        text = json.dumps(plain(given), allow_nan=False)
        return ["--settings", self.store("settings.json", text.encode())]

    def send(self, batch: pa.RecordBatch) -> None:
        try:
            self._writer = self._writer or pa.ipc.new_stream(self.input, batch.schema)
            self._writer.write_batch(batch)
            self.input.flush()
        except OSError:
            raise self.failure() from None

    def finish(self) -> None:
        """Ends its input, and waits for its end."""
        with suppress(OSError):
            if self._writer:
                self._writer.close()
            self.input.close()
        if self.child.wait() != 0:
            raise self.failure()

    def failure(self) -> GradmeshError:
        status = self.child.wait()
        return failure((self.folder / "errors").read_text("utf-8", "replace"), status)

    def close(self) -> None:
        self.child.kill()
        self.child.wait()
        self._temporary.cleanup()


class Coordinator(Process):
    """Plans the job and keeps its checkpoint. It outlives the tasks, so a retried one resumes."""

    def __init__(self, job: Job, host: str, out: Path | None = None) -> None:
        super().__init__()
        self.out = out or self.folder / "model.zip"
        self._done: dict[str, object] = {}
        self._notices: deque[str] = deque(maxlen=200)
        self._warnings: list[str] = []
        flags = job.flags
        files: list[object] = [
            f"--{flag}={self.store(name, given) if isinstance(given, bytes) else given}"
            for flag, name, given in (
                ("model", "model", job.model),
                ("loss", "loss.onnx", job.loss),
            )
            if given
        ]
        files += self.settings_flags(job.settings)
        if job.validation is not None:
            with pa.ipc.new_file(self.folder / "validation.arrow", job.validation.schema) as file:
                file.write_table(job.validation)
            files += ["--validation", self.folder / "validation.arrow"]
        lasting = [] if "--stream" in flags else ["--checkpoint", self.folder / "checkpoint"]
        secure = [] if host.startswith(LOOPBACK) else ["--lan"]
        self.start(
            "train", "--json", "--out", self.out, "--host", host, *secure, *files, *lasting, *flags
        )
        first = self.output.readline()
        if not first:
            error = self.failure()
            self.close()
            raise error
        self.link: str = json.loads(first)["join"]
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def _listen(self) -> None:
        for event in map(json.loads, self.output):
            if event["event"] == "done":
                self._done = event
            elif event.get("warning"):
                self._warnings.append(event["message"])
            elif "message" in event:
                self._notices.append(event["message"])

    def result(self) -> tuple[bytes, dict[str, object]]:
        """The saved model, and the `done` event with the job's notices. Some are warned of too."""
        self.finish()
        self._listener.join()
        for message in self._warnings:
            warn(message)
        return self.out.read_bytes(), {**self._done, "notices": [*self._warnings, *self._notices]}

    def blame(self) -> None:
        """When a task fails because the job has, the job knows the cause."""
        with suppress(subprocess.TimeoutExpired):
            if self.child.wait(2) != 0:
                raise self.failure() from None


class Worker(Process):
    """One task's worker. It is sent that task's rows, and works until the job is done."""

    def __init__(
        self, link: str, shard: int, threads: int, cache: str, streams: bool = False
    ) -> None:
        super().__init__()
        flags = [
            "--name",
            f"shard-{shard}",
            "--shard",
            shard,
            "--threads",
            threads,
            "--cache",
            cache,
        ]
        self.start("worker", link, *flags, "--data", "-", *["--stream"] * streams, speaks=False)


class Predictor(Process):
    """Answers each batch with its predictions. `source` is what its messages call the rows."""

    def __init__(self, model: bytes, source: str = "the table") -> None:
        super().__init__()
        self._source = source
        self._told = 0
        flags = ["--out", "-", "--format", "arrows", "--only-predictions", "--threads", 1]
        self.start("predict", self.store("model.zip", model), "-", *flags)
        self._answers: queue.SimpleQueue[pa.RecordBatch | None] = queue.SimpleQueue()
        # It answers while it is still being sent a batch, so someone must be reading.
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        with suppress(pa.ArrowException, OSError):
            for batch in pa.ipc.open_stream(self.output):
                self._answers.put(batch)
        self._answers.put(None)

    def _answers_to(self, rows: int) -> Iterator[pa.RecordBatch]:
        while rows > 0:
            batch = self._answers.get()
            if batch is None:
                raise self.failure()
            rows -= batch.num_rows
            yield batch

    def finish(self) -> None:
        """Ends it, so that it says what it has counted. Without any rows it has nothing to say."""
        if self._writer:
            super().finish()

    def notices(self) -> list[str]:
        """The whole lines that it has said since the last call."""
        with open(self.folder / "errors", "rb") as errors:
            errors.seek(self._told)
            said, newline, _ = errors.read().rpartition(b"\n")
        self._told += len(said + newline)
        return self._with_source(said.decode("utf-8", "replace")).splitlines()

    def failure(self) -> GradmeshError:
        return GradmeshError(self._with_source(str(super().failure())))

    def _with_source(self, message: str) -> str:
        return message.replace('"standard input"', self._source)

    def predict(self, batch: pa.RecordBatch) -> pa.Table:
        self.send(batch)
        return pa.Table.from_batches(list(self._answers_to(batch.num_rows)))
