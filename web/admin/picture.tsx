import type { JSX } from 'preact';
import { useEffect, useRef } from 'preact/hooks';

export function Picture({
  picture,
  label,
}: {
  readonly picture: ImageData;
  readonly label: string;
}): JSX.Element {
  const canvas = useRef<HTMLCanvasElement>(null);
  useEffect(() => canvas.current?.getContext('2d')?.putImageData(picture, 0, 0), [picture]);
  return (
    <canvas
      ref={canvas}
      class="picture"
      width={picture.width}
      height={picture.height}
      role="img"
      aria-label={label}
    />
  );
}
