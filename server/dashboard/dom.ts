// Builds elements without ever parsing markup.
export type Tone = 'good' | 'warn' | 'bad' | 'idle';

export const STATUS_TONES = { complete: 'good', partial: 'warn', failed: 'bad' } as const;

type Child = Node | string | false | undefined;

function fill<T extends Element>(element: T, attributes: Record<string, string | number>, children: Child[]): T {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children.filter((child) => child !== false && child !== undefined));
  return element;
}

/** Strings become text nodes. Nothing on this page is ever parsed as markup, and its policy forbids trying. */
export function html<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Record<string, string | number> = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag: string, attributes: Record<string, string | number>, ...children: Child[]): SVGElement {
  return fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
}

export function byId<T extends HTMLElement = HTMLElement>(id: string): T {
  return document.getElementById(id) as T;
}

export function pill(tone: Tone, text: string): HTMLElement {
  return html('span', { class: 'pill', 'data-tone': tone }, text);
}

/** Leaves equal content alone, so that a selection survives and a screen reader does not hear it twice. */
export function show(parent: Element, ...children: (Node | string)[]): void {
  const fresh = children.map((child) => (typeof child === 'string' ? new Text(child) : child));
  if (fresh.length !== parent.childNodes.length) return parent.replaceChildren(...fresh);
  fresh.forEach((child, index) => {
    const old = parent.childNodes[index]!;
    if (!old.isEqualNode(child)) old.replaceWith(child);
  });
}
