import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';

const read = (path) => readFileSync(path, 'utf8').replace(/```.*?```/gs, '');
const anchorOf = (title) =>
  title
    .toLowerCase()
    .replace(/[^\p{L}\d _-]/gu, '')
    .replaceAll(' ', '-');

it('every link between pages leads to a file and a heading that exist', () => {
  const pages = ['.', 'docs', 'examples']
    .flatMap((folder) => readdirSync(folder, { recursive: folder !== '.' }).map((name) => join(folder, name)))
    .filter((path) => path.endsWith('.md'));
  const broken = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].flatMap(([link, file, anchor]) => {
      const target = file ? join(dirname(page), file) : page;
      const hasAnchor = () => [...read(target).matchAll(/^#+ (.*)/gm)].some(([, title]) => anchorOf(title) === anchor);
      return existsSync(target) && (!anchor || hasAnchor()) ? [] : [`${page}: ${link}`];
    }),
  );
  expect(pages).toContain('docs/threat-model.md');
  expect(broken).toEqual([]);
});
