// From components to a page's text. Preact escapes every string, so users' text cannot become markup.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { type ComponentChildren, options, type VNode } from "preact";
import { renderToString } from "preact-render-to-string";

/** These would not show, or would reorder the words around them. */
const UNSEEN = /(?![\n\r\t])[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu;

function visible(children: ComponentChildren): ComponentChildren {
  if (Array.isArray(children)) return children.map(visible);
  if (typeof children !== "string") return children;
  return children.replace(UNSEEN, (code) => `\\u${code.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

// Here, so that no component can forget it. The values of fields are attributes, and stay exact.
options.vnode = ({ props }): void => {
  if (props.children !== undefined) props.children = visible(props.children);
};

export function renderPage(page: VNode): string {
  return `<!doctype html>\n${renderToString(page)}\n`;
}

/** A script or a style sheet that the build put in the package. */
export function asset(name: string): string {
  return readFileSync(createRequire(import.meta.url).resolve(`#assets/${name}`), "utf8");
}
