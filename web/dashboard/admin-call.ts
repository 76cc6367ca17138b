export async function callAdmin(link: URL, method: 'GET' | 'POST', route: string): Promise<unknown> {
  const response = await fetch(new URL(route, link), { method }).catch(() => {
    throw new Error('The coordinator does not answer; check that it still runs.');
  });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}
