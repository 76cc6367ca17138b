import type { WebSocket } from 'ws';
import * as z from 'zod/mini';
import { causeOf } from '../../shared/base/errors.ts';
import type { JobQueue } from '../../shared/mesh/coordinator/job-queue.ts';
import { message, text } from '../../shared/mesh/protocol/fields.ts';
import { meshCommandSchema, type MeshCommand, type MeshEvent } from '../../shared/mesh/protocol/mesh-port.ts';
import { decodePacket, encodePacket } from '../../shared/mesh/protocol/wire.ts';

const submissionSchema = z.union([
  meshCommandSchema,
  message('hello', { version: z.int(), title: text(200) }),
]);
const PING_MILLISECONDS = 5000;
const MOST_UNANSWERED_PINGS = 12;

/** Lets a command on another machine run its job on this mesh. The job ends if that command goes. */
export function acceptSubmission(socket: WebSocket, queue: JobQueue): void {
  let command: ((command: MeshCommand) => void) | undefined;
  let unanswered = 0;
  const tell = (event: MeshEvent): void => socket.send(encodePacket([event]));
  // Until its hello, the submitter may be busy reading data for as long as it likes.
  const pings = setInterval(() => {
    if (command && ++unanswered > MOST_UNANSWERED_PINGS) socket.terminate();
    else socket.ping();
    // A page cannot see a ping.
    if (command) tell({ type: 'tick' });
  }, PING_MILLISECONDS);
  socket
    .on('pong', () => {
      unanswered = 0;
    })
    .on('error', () => socket.terminate());
  socket.on('message', (packet: Buffer) => {
    try {
      for (const item of decodePacket(submissionSchema, packet)) {
        if (item.type === 'hello') command ??= queue.submit(item.title, tell);
        else command?.(item);
      }
    } catch (error) {
      tell({ type: 'lost', reason: `The coordinator refused the job: ${causeOf(error)}.` });
      socket.close();
    }
  });
  socket.on('close', () => {
    clearInterval(pings);
    command?.({
      type: 'release',
      outcome: 'failed',
      error: 'The command or page that ran the job has gone.',
    });
  });
}
