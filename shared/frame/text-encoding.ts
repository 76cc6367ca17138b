function utf16Order(bytes: Uint8Array): 'utf-16le' | 'utf-16be' | undefined {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  // Without a mark, the digits and separators of a table make most high bytes zero.
  const sample = bytes.subarray(0, 1000);
  const zeros = [0, 1].map((side) => sample.filter((byte, index) => byte === 0 && index % 2 === side).length);
  if (Math.max(...zeros) < sample.length / 4 || Math.min(...zeros) > sample.length / 20) return undefined;
  return zeros[1] > zeros[0] ? 'utf-16le' : 'utf-16be';
}

/** Text as people's programs save it. `guessed` names the encoding if the file did not show it. */
export function decodeText(bytes: Uint8Array): { text: string; guessed?: string } {
  const order = bytes.length > 1 && utf16Order(bytes);
  if (order) return { text: new TextDecoder(order).decode(bytes) };
  try {
    return { text: new TextDecoder('utf-8', { fatal: true }).decode(bytes) };
  } catch (error) {
    if (!(error instanceof TypeError)) throw error;
    // Streaming avoids a shortcut in some Node versions that decodes this as Latin-1.
    return { text: new TextDecoder('windows-1252').decode(bytes, { stream: true }), guessed: 'Windows-1252' };
  }
}
