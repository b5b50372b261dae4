// One page of stored results, and the link to the next.
import type { RoundResult } from '../../protocol/results/result.js';
import { countValues } from '../results/result-size.js';
import type { ServerView } from '../view.js';
import { allowOnly, badRequest, RANGE_PARAMETERS, readRange, wholeNumber } from './query.js';

const DEFAULT_PAGE_RESULTS = 100;
const MAX_PAGE_RESULTS = 10_000;
/** A page ends early once it holds this many figures, vector elements and names. */
export const MAX_PAGE_VALUES = 250_000;

/** Plain path segments alone, so that a link cannot lead to another host. */
const PATH_PREFIX = /^((?:\/[\w.~%-]+)+)\/?$/;

export interface Page {
  results: RoundResult[];
  /** The path and query of the following page, or null at the end. */
  next: string | null;
  /** The same relative to this page, which holds behind any proxy. */
  link: string | null;
}

/** Pages are cut by round number, so results that arrive meanwhile neither repeat nor hide any. */
export function readPage(view: ServerView, url: URL, proxyPrefix = ''): Page {
  const query = new URLSearchParams(url.searchParams);
  allowOnly(query, [...RANGE_PARAMETERS, 'limit', 'order']);
  const { after, before, since, until } = readRange(query);
  const order = query.get('order') ?? 'oldest-first';
  if (order !== 'oldest-first' && order !== 'newest-first') {
    throw badRequest('order must be oldest-first or newest-first.');
  }
  const limit = wholeNumber('limit', query.get('limit')) ?? DEFAULT_PAGE_RESULTS;
  if (limit < 1 || limit > MAX_PAGE_RESULTS) {
    throw badRequest(`limit must be from 1 to ${MAX_PAGE_RESULTS}. Follow "next" for more.`);
  }

  const results: RoundResult[] = [];
  let values = 0;
  for (const result of view.results({ after, before, since, until, order })) {
    if (results.length === limit || values >= MAX_PAGE_VALUES) {
      query.set(order === 'oldest-first' ? 'after' : 'before', String(results.at(-1)!.round));
      const path = `${url.pathname}?${query.toString()}`;
      const prefix = PATH_PREFIX.exec(proxyPrefix)?.[1] ?? '';
      return { results, next: prefix + path, link: path.slice(url.pathname.lastIndexOf('/') + 1) };
    }
    results.push(result);
    values += countValues(result);
  }
  return { results, next: null, link: null };
}
