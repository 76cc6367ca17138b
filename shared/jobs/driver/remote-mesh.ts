import { causeOf, InputError, quote } from '../../base/errors.ts';
import { host } from '../../base/host.ts';
import { meshEventSchema, type MeshEvent, type MeshPort } from '../../mesh/protocol/mesh-port.ts';
import { PROTOCOL_VERSION } from '../../mesh/protocol/messages.ts';
import { decodePacket, encodePacket } from '../../mesh/protocol/wire.ts';

const MOST_SILENT_SECONDS = 60;

export function parseLink(text: string): URL {
  const link = URL.canParse(text) ? new URL(text) : undefined;
  if (!link || !['http:', 'https:'].includes(link.protocol)) {
    throw new InputError(`${quote(text)} is not a link; copy the whole link that the coordinator printed.`);
  }
  if (!link.pathname.endsWith('/')) link.pathname += '/';
  return link;
}

/** A standing mesh, for one job. */
export async function connectToMesh(link: URL): Promise<MeshPort & { close(): void }> {
  let deliver: (event: MeshEvent) => void = () => undefined;
  let loss: MeshEvent | undefined;
  let watchdog: ReturnType<typeof setInterval> | undefined;
  let silentSeconds = 0;
  const lose = (cause: string): void => {
    loss ??= {
      type: 'lost',
      reason: `The coordinator at ${link.host} is gone (${cause}); start it, and submit the job again.`,
    };
    deliver(loss);
  };
  const socket = await host().connect(link, 'jobs', {
    packet(packet) {
      silentSeconds = 0;
      try {
        for (const event of decodePacket(meshEventSchema, packet)) deliver(event);
      } catch (error) {
        lose(causeOf(error));
      }
    },
    progress: () => {
      silentSeconds = 0;
    },
    closed: () => lose('its connection closed'),
  });
  return {
    submit(title, onEvent) {
      deliver = onEvent;
      watchdog = setInterval(() => {
        if (++silentSeconds > MOST_SILENT_SECONDS) lose('it has been silent for a minute');
      }, 1000);
      if (loss) queueMicrotask(() => lose(''));
      socket.send(encodePacket([{ type: 'hello', version: PROTOCOL_VERSION, title: title.slice(0, 200) }]));
      return (command) => socket.send(encodePacket([command]));
    },
    close() {
      clearInterval(watchdog);
      socket.close();
    },
  };
}
