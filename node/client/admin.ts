import { request as httpRequest, type IncomingMessage } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { text } from 'node:stream/consumers';
import { agentFor, refusal, unreachable } from './link.ts';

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
