import type { JSX } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import { encode } from 'uqr';
import { Card } from './parts.tsx';

function QrCode({ text }: { readonly text: string }): JSX.Element {
  const { size, path } = useMemo(() => {
    const code = encode(text, { border: 3 });
    const squares = code.data.flatMap((row, y) => row.map((dark, x) => (dark ? `M${x} ${y}h1v1h-1z` : '')));
    return { size: code.size, path: squares.join('') };
  }, [text]);
  return (
    <svg class="qr" viewBox={`0 0 ${size} ${size}`} role="img" aria-label="QR code of the invitation">
      <path d={path} />
    </svg>
  );
}

export function Invitation({ link }: { readonly link: string }): JSX.Element {
  const [outcome, setOutcome] = useState('');
  const copy = async (): Promise<void> => {
    try {
      await navigator.clipboard.writeText(link);
      setOutcome('Copied.');
    } catch {
      setOutcome('This browser does not allow that. Select the link, and copy it.');
    }
  };
  const local = /^(localhost|127\..*|\[::1\])$/.test(new URL(link).hostname);
  return (
    <Card title="Invite a device">
      <QrCode text={link} />
      <div class="row">
        <input
          class="grow"
          aria-label="Invitation link"
          readOnly
          value={link}
          onFocus={({ currentTarget }) => currentTarget.select()}
        />
        <button onClick={() => void copy()}>Copy</button>
      </div>
      <p role="status" class="muted">
        {outcome}
      </p>
      <p class="muted">
        {local ? (
          <>
            This link works on this machine only. For others, start gradmesh with <code>--lan</code>.
          </>
        ) : (
          'Whoever has this link can watch, and can join and receive rows.'
        )}
      </p>
    </Card>
  );
}
