import type { JSX } from 'preact';
import { formatCount } from '../../shared/format.ts';
import type { WorkerView } from '../../shared/protocol/updates.ts';

const LINKS: Record<WorkerView['link'], string> = { webrtc: 'WebRTC', relay: 'relayed', none: 'none' };

export function WorkerList({ workers }: { readonly workers: readonly WorkerView[] }): JSX.Element {
  return (
    <section>
      <h2>Workers</h2>
      {workers.length === 0 ? (
        <p class="muted">None are here.</p>
      ) : (
        <table>
          <thead>
            <tr>
              {['Worker', 'Role', 'Link', 'Rows'].map((title) => (
                <th>{title}</th>
              ))}
            </tr>
          </thead>
          <tbody>
            {workers.map(({ id, name, runtime, device, role, reason, link, rows }) => (
              <tr key={id}>
                <td>
                  <bdi>{name}</bdi>
                  <small>{[runtime, device?.description].filter(Boolean).join(', ')}</small>
                  {reason && <small>Left out: {reason}.</small>}
                </td>
                <td>{role.replace('-', ' ')}</td>
                <td>{LINKS[link]}</td>
                <td>{formatCount(rows)}</td>
              </tr>
            ))}
          </tbody>
        </table>
      )}
    </section>
  );
}
