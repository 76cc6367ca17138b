import type { JSX } from 'preact';
import { formatBytes } from '../../shared/base/format.ts';
import type { WorkerView } from '../../shared/mesh/protocol/updates.ts';

const WIDTH = 360;
const HEIGHT = 270;
const RADIUS = 92;
/** With more workers the words would overlap. The table has them all. */
const MOST_LABELLED = 6;
const NAME_LENGTH = 14;
const LINK_NAMES = { webrtc: 'WebRTC', tls: 'TLS', relay: 'Relayed' };

export function describeLink({ link, pace }: WorkerView): readonly [kind: string, rate: string] {
  if (link === 'none' || !pace) return ['', ''];
  return [LINK_NAMES[link], pace.bytesPerSecond > 0 ? `${formatBytes(pace.bytesPerSecond)}/s` : 'idle'];
}

/** `turn` is the share of a full circle, clockwise from the top. */
function place(turn: number, radius = RADIUS): { x: number; y: number } {
  const angle = 2 * Math.PI * turn;
  return { x: WIDTH / 2 + radius * Math.sin(angle), y: HEIGHT / 2 - radius * Math.cos(angle) };
}

/** Text outside the ring, growing away from it. */
function Label({ turn, lines, kind }: { turn: number; lines: readonly string[]; kind: string }): JSX.Element {
  const { x, y } = place(turn, RADIUS + (kind === 'name' ? 20 : 12));
  const right = (x - WIDTH / 2) / RADIUS;
  const down = (y - HEIGHT / 2) / RADIUS;
  const top = y + 4 + 7 * (lines.length - 1) * (down - 1) + 4 * down;
  return (
    <text class={kind} text-anchor={Math.abs(right) < 0.3 ? 'middle' : right > 0 ? 'start' : 'end'}>
      {lines.map((line, index) => (
        <tspan x={x} y={top + 14 * index}>
          {line}
        </tspan>
      ))}
    </text>
  );
}

/** The workers in ring order. Each sends to the next, clockwise. */
export function Ring({ ring }: { readonly ring: readonly WorkerView[] }): JSX.Element {
  const { length } = ring;
  const size = Math.min(11, (2 * RADIUS) / length);
  const hasArrows = length <= 3 * MOST_LABELLED;
  const gap = hasArrows ? (size + 2) / (2 * Math.PI * RADIUS) : 0;
  const relayed = ring.filter(({ link }) => link === 'relay').length;
  return (
    <svg
      class={hasArrows ? 'ring' : 'ring crowded'}
      viewBox={`0 0 ${WIDTH} ${HEIGHT}`}
      role="img"
      aria-label={`A ring of ${length} workers, with ${relayed} of its links relayed`}
    >
      <marker id="arrow" viewBox="0 0 6 6" refX={5} refY={3} markerWidth={4} markerHeight={4} orient="auto">
        <path d="M0 0L6 3L0 6z" />
      </marker>
      {ring.map((worker, rank) => {
        const [at, from, to] = [rank / length, rank / length + gap, (rank + 1) / length - gap].map((turn) =>
          place(turn),
        );
        const { id, name, runtime, link } = worker;
        return (
          <g key={id}>
            <title>{`${name}: ${describeLink(worker).join(', ')}`}</title>
            <path
              class={`link ${link}`}
              d={`M${from.x} ${from.y}A${RADIUS} ${RADIUS} 0 0 1 ${to.x} ${to.y}`}
              marker-end={hasArrows ? 'url(#arrow)' : undefined}
            />
            <circle class={runtime} cx={at.x} cy={at.y} r={size} />
            {length <= MOST_LABELLED && (
              <>
                <Label
                  kind="name"
                  turn={rank / length}
                  lines={[name.length > NAME_LENGTH ? `${name.slice(0, NAME_LENGTH - 1)}…` : name]}
                />
                <Label kind="rate" turn={(rank + 0.5) / length} lines={describeLink(worker)} />
              </>
            )}
          </g>
        );
      })}
      <text class="rate" x={WIDTH / 2} y={HEIGHT / 2 + 4} text-anchor="middle">
        {length} in the ring{relayed > 0 && `, ${relayed} relayed`}
      </text>
    </svg>
  );
}
