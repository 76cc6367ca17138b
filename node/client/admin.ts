import { request as httpRequest, type IncomingMessage } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { text } from 'node:stream/consumers';
import { causeOf } from '../../shared/errors.ts';
import { meshEventSchema, type MeshEvent, type MeshPort } from '../../shared/protocol/mesh-port.ts';
import { PROTOCOL_VERSION } from '../../shared/protocol/messages.ts';
import { decodePacket, encodePacket } from '../../shared/protocol/wire.ts';
import { agentFor, refusal, unreachable } from './link.ts';
import { openSocket } from './socket.ts';

const SILENCE_MILLISECONDS = 60_000;

/** Calls one of the coordinator's JSON routes. */
export async function callAdmin(link: URL, method: 'GET' | 'POST', route: string): Promise<unknown> {
  const send = link.protocol === 'https:' ? httpsRequest : httpRequest;
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    send(
      new URL(route, link),
      { method, agent: agentFor(link), signal: AbortSignal.timeout(10_000) },
      resolve,
    )
      .on('error', (error) => reject(unreachable(link, error)))
      .end();
  });
  const body = await text(response);
  const isJson = response.headers['content-type']?.startsWith('application/json') === true;
  if (response.statusCode !== 200 || !isJson) throw refusal(link, response.statusCode, body);
  return JSON.parse(body);
}

/** A standing mesh, for one job. */
export async function connectToMesh(link: URL): Promise<MeshPort & { close(): void }> {
  let deliver: (event: MeshEvent) => void = () => undefined;
  let loss: MeshEvent | undefined;
  let silence: NodeJS.Timeout | undefined;
  const lose = (cause: string): void =>
    deliver(
      (loss ??= {
        type: 'lost',
        reason: `The coordinator at ${link.host} is gone (${cause}); start it, and submit the job again.`,
      }),
    );
  const socket = await openSocket(link, 'jobs', {
    packet(packet) {
      try {
        for (const event of decodePacket(meshEventSchema, packet)) deliver(event);
      } catch (error) {
        lose(causeOf(error));
      }
    },
    progress: () => silence?.refresh(),
    closed: () => lose('its connection closed'),
  });
  return {
    submit(title, onEvent) {
      deliver = onEvent;
      silence = setTimeout(() => lose('it has been silent for a minute'), SILENCE_MILLISECONDS).unref();
      if (loss) queueMicrotask(() => lose(''));
      socket.send(encodePacket([{ type: 'hello', version: PROTOCOL_VERSION, title: title.slice(0, 200) }]));
      return (command) => socket.send(encodePacket([command]));
    },
    close: () => socket.close(),
  };
}
