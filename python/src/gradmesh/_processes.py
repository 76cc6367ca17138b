"""The three kinds of process that a cluster job is made of. All training happens inside them."""

import json
import os
import queue
import subprocess
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, cast

import pyarrow as pa

from gradmesh._command import GradmeshError, command_line, failure

LOOPBACK = ("localhost", "127.", "::1")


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

    def __init__(
        self,
        model: str | bytes,
        loss: str | bytes | None,
        host: str,
        flags: Sequence[object],
        out: Path | None = None,
    ) -> None:
        super().__init__()
        self.out = out or self.folder / "model.zip"
        self.events: list[dict[str, object]] = []
        files = [
            f"--{flag}={self.store(name, given) if isinstance(given, bytes) else given}"
            for flag, name, given in (("model", "model", model), ("loss", "loss.onnx", loss))
            if given
        ]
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
            if event["event"] != "step":
                self.events = [*self.events[-199:], event]

    def result(self) -> tuple[bytes, dict[str, object]]:
        """The saved model, and the `done` event."""
        self.finish()
        self._listener.join()
        return self.out.read_bytes(), self.events[-1]

    def blame(self) -> None:
        """When a task fails because the job has, the job knows the cause."""
        with suppress(subprocess.TimeoutExpired):
            if self.child.wait(2) != 0:
                raise self.failure() from None


class Worker(Process):
    """One task's worker. It is sent that task's rows, and works until the job is done."""

    def __init__(self, link: str, shard: int, threads: int, streams: bool = False) -> None:
        super().__init__()
        flags = ["--name", f"shard-{shard}", "--shard", shard, "--threads", threads]
        self.start("worker", link, *flags, "--data", "-", *["--stream"] * streams, speaks=False)


class Predictor(Process):
    """Answers each batch with its predictions."""

    def __init__(self, model: bytes) -> None:
        super().__init__()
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

    def predict(self, batch: pa.RecordBatch) -> pa.Table:
        self.send(batch)
        return pa.Table.from_batches(list(self._answers_to(batch.num_rows)))
