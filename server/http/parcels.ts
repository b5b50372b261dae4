// The routes by which `hushsum refill` hands parcels over. The token admits a request; only the dealer's seal stores it.
import { Hono } from 'hono';
import { HTTPException } from 'hono/http-exception';
import { MAX_PARCEL_BYTES } from '../../protocol/parcels/format.js';
import { MAX_UPLOAD_BYTES } from '../../protocol/parcels/traffic.js';
import type { ServerView } from '../view.js';

function byteCount(name: string, text = '', most = MAX_PARCEL_BYTES): number {
  if (!/^\d{1,15}$/.test(text)) throw new HTTPException(400, { message: `Give ${name} as a number of bytes.` });
  if (Number(text) <= most) return Number(text);
  throw new HTTPException(413, { message: `It is too large: ${name} may be at most ${most} bytes.` });
}

export function parcelRoutes(parcels: NonNullable<ServerView['parcels']>): Hono {
  const api = new Hono();
  api.get('/', (c) => c.json(parcels.state()));
  api.put('/:batch{[0-9a-f]{16}}/:node{[\\w.~-]{1,80}}', async (c) => {
    const [size, offset] = [byteCount('size', c.req.query('size')), byteCount('offset', c.req.query('offset'))];
    byteCount('Content-Length', c.req.header('Content-Length'), MAX_UPLOAD_BYTES);
    const bytes = new Uint8Array(await c.req.arrayBuffer());
    const arrival = await parcels.receive(
      { batch: c.req.param('batch'), node: c.req.param('node'), size },
      offset,
      bytes,
    );
    if (typeof arrival !== 'object')
      return c.json({ received: arrival === 'stored' ? size : arrival, stored: arrival === 'stored' });
    return c.json({ error: arrival.message, reason: arrival.reason }, arrival.reason === 'no-room' ? 507 : 422);
  });
  return api;
}
