import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { extname } from 'node:path';

const FOLDER = new URL('../dashboard/', import.meta.url);

const TYPES: Record<string, string> = {
  '.html': 'text/html; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.svg': 'image/svg+xml',
};

/** The dashboard's files by URL path. They are read once, so no request ever names a path on disk. */
export function dashboardFiles(): Map<string, { text: string; type: string }> {
  const files = new Map<string, { text: string; type: string }>();
  const add = (path: string, source: string | URL): void => {
    const type = TYPES[extname(String(source))];
    if (type) files.set(path, { text: readFileSync(source, 'utf8'), type });
  };
  for (const name of readdirSync(FOLDER)) add(name === 'index.html' ? '/' : `/assets/${name}`, new URL(name, FOLDER));
  const require = createRequire(import.meta.url);
  add('/assets/uplot.js', require.resolve('uplot/dist/uPlot.iife.min.js'));
  add('/assets/uplot.css', require.resolve('uplot/dist/uPlot.min.css'));
  return files;
}
