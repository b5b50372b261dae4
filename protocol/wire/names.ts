// Makes users' names safe in paths, topics and link identities.
import { createHash } from 'node:crypto';

export type Role = 'device' | 'relay' | 'server';

/** Keeps a TLS identity under the 128 bytes that every PSK stack must accept. */
const MAX_SLUG_LENGTH = 64;

/**
 * The form in which a user's name enters a path, a topic or a TLS identity. Letters, digits, `_`, and inner `-` and
 * `.` stand for themselves; every other UTF-8 byte becomes `~` and two hex digits. A long result ends in a hash.
 */
export function slug(name: string): string {
  const escaped = name.replace(/^[.-]|\.$|\.(?=\.)|[^\w.-]/gu, (character) =>
    Buffer.from(character).toString('hex').replace(/../g, '~$&'),
  );
  if (escaped.length <= MAX_SLUG_LENGTH) return escaped;
  return `${escaped.slice(0, 40)}~~${createHash('sha256').update(name).digest('hex').slice(0, 22)}`;
}

/** The TLS-PSK identity of one node in one batch. */
export function linkIdentity(role: Role, name: string, batch: string): string {
  return role === 'server' ? `server@${batch}` : `${role}.${slug(name)}@${batch}`;
}

/** A child publishes on its `up` topic and hears its parent on its `down` topic. The 1 is the wire version. */
export function topic(fleet: string, role: 'device' | 'relay', name: string, direction: 'up' | 'down'): string {
  return `hushsum/1/${slug(fleet)}/${role}/${slug(name)}/${direction}`;
}

/** Where the dealer puts a node's folder, relative to its output. */
export function nodeFolder(role: Role, name = 'server'): string {
  return role === 'server' ? 'server' : `${role}s/${slug(name)}`;
}

/** What a server subscribes to on an existing broker. */
export function topicOfAllRelays(fleet: string): string {
  return `hushsum/1/${slug(fleet)}/relay/+/up`;
}
