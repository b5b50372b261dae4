import { request, type IncomingMessage } from 'node:http';

/** Like curl: sends only the headers given, and unlike fetch may set Host, Origin and Sec-Fetch-*. */
export function begin(url: string, headers = {}, method = 'GET'): Promise<IncomingMessage> {
  return new Promise((resolve, reject) =>
    request(url, { method, headers, agent: false }, resolve).on('error', reject).end(),
  );
}

export async function call(url: string, headers = {}, method = 'GET') {
  const response = await begin(url, headers, method);
  const text = Buffer.concat(await response.toArray()).toString();
  return { status: response.statusCode, headers: response.headers, text, json: () => JSON.parse(text) };
}
