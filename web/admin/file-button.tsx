import type { JSX } from 'preact';

/** The input stays in the page, unseen, so that the keyboard reaches it. */
export function FileButton({
  text,
  takes = 'one',
  accept,
  onFiles,
}: {
  readonly text: string;
  readonly takes?: 'one' | 'several' | 'folder';
  readonly accept?: string;
  readonly onFiles: (files: readonly File[]) => void;
}): JSX.Element {
  const choose = (input: HTMLInputElement): void => {
    const files = [...(input.files ?? [])];
    // So that the same file, once it is mended, can be chosen again.
    input.value = '';
    if (files.length > 0) onFiles(files);
  };
  return (
    <label class="button">
      {text}
      <input
        class="unseen"
        type="file"
        accept={accept}
        multiple={takes !== 'one'}
        ref={(input) => void input?.toggleAttribute('webkitdirectory', takes === 'folder')}
        onChange={({ currentTarget }) => choose(currentTarget)}
      />
    </label>
  );
}
