const TOKENS = /"[^"\\]*(?:\\.[^"\\]*)*"|[[\]{}:,]/g;

/** The text of each value of a valid JSON object, in its order. `JSON.parse` keeps neither spellings nor that order. */
export function membersOf(line: string): Map<string, string> {
  const members = new Map<string, string>();
  let depth = 0;
  let key: string | undefined;
  let start = 0;
  for (const { 0: token, index } of line.matchAll(TOKENS)) {
    if (token === '{' || token === '[') depth++;
    else if (depth > 1) depth -= Number(token === '}' || token === ']');
    else if (token === ':') start = index + 1;
    else if (token.startsWith('"')) key ??= JSON.parse(token) as string;
    else if (key !== undefined) {
      members.set(key, line.slice(start, index).trim());
      key = undefined;
    }
  }
  return members;
}

/** A string without its quotes, nothing for null, and anything else as it is. */
export function plainText(json: string): string {
  if (json.startsWith('"')) return JSON.parse(json) as string;
  return json === 'null' || json === 'NaN' ? '' : json;
}
