// The small pieces that pages share.
import type { ComponentChildren, VNode } from "preact";
import type { Tag } from "../../lattice/tag.ts";
import type { Label } from "../../policy/labels.ts";
import type { PolicySubject } from "../../policy/subject.ts";
import { counted, listed } from "../../words.ts";

export interface Parent {
  readonly children?: ComponentChildren;
}

export type Tone = "good" | "warn" | "bad" | "plain";

const MOST_CHIPS = 10;

export function Section({ id, title, children }: Parent & { id: string; title: string }): VNode {
  return (
    <section id={id} aria-labelledby={`${id}-title`} data-region>
      <h2 id={`${id}-title`} tabIndex={-1}>
        {title}
      </h2>
      {children}
    </section>
  );
}

export function Notice({ tone, children }: Parent & { tone: Tone }): VNode {
  return <div class={`notice ${tone}`}>{children}</div>;
}

export function Empty({ children }: Parent): VNode {
  return <p class="empty">{children}</p>;
}

export function Chip({ label }: { label: Label }): VNode {
  return <span class={`chip ${label.kind}`}>{label.name}</span>;
}

/** A long list has its tail one click down. */
export function Chips({ labels, none = "no labels" }: { labels: readonly Label[]; none?: string }): VNode {
  if (labels.length === 0) return <span class="quiet">{none}</span>;
  const rest = labels.slice(MOST_CHIPS).map(({ name }) => name);
  return (
    <>
      {labels.slice(0, MOST_CHIPS).map((label) => (
        <>
          <Chip label={label} />{" "}
        </>
      ))}
      {rest.length > 0 && (
        <details class="more">
          <summary>and {counted(rest.length, "other")}</summary>
          {rest.join(", ")}
        </details>
      )}
    </>
  );
}

export function Who({ subject: { user, via } }: { subject: Pick<PolicySubject, "user" | "via"> }): VNode {
  return (
    <>
      <bdi>{user}</bdi>
      {via !== undefined && <span class="via"> via {via}</span>}
    </>
  );
}

/** Drawn, since the content security policy allows no style attribute. */
export function Bar({ part, whole }: { part: number; whole: number }): VNode {
  const width = part > 0 ? Math.max(1, (100 * part) / whole) : 0;
  return (
    <svg class="bar" aria-hidden="true">
      <rect width={`${width.toFixed(1)}%`} height="100%" rx="3" />
    </svg>
  );
}

export function Head({ names }: { names: readonly (string | undefined)[] }): VNode {
  return (
    <thead>
      <tr>
        {names.map((name) => (
          <th scope="col">{name}</th>
        ))}
      </tr>
    </thead>
  );
}

/** On a phone each row becomes a card, where `data-name` heads a cell. */
export function Table({ head, children }: Parent & { head: readonly string[] }): VNode {
  return (
    <table class="cards">
      <Head names={head} />
      <tbody>{children}</tbody>
    </table>
  );
}

/** For what cannot wrap. It takes the focus, so that the keyboard can scroll it. */
export function Scroll({ name, children }: Parent & { name: string }): VNode {
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls
    <section class="scroll" aria-label={name} tabIndex={0}>
      {children}
    </section>
  );
}

export function Time({ at }: { at: Date }): VNode {
  return <time dateTime={at.toISOString()}>{`${at.toISOString().slice(0, 19).replace("T", " ")} UTC`}</time>;
}

export function factored(integer: bigint, labels: readonly Label[]): string {
  const factors = labels.map(({ prime, name }) => `${prime} (${name})`).join(" × ");
  return factors === "" ? String(integer) : `${integer} = ${factors}`;
}

export function TagSums({ tag, factor }: { tag: Tag; factor: (integer: bigint) => readonly Label[] }): VNode {
  return (
    <>
      <code>tag {factored(tag.product, factor(tag.product))}</code>
      {tag.clauses.map((clause) => (
        <code>any of {factored(clause, factor(clause))}</code>
      ))}
    </>
  );
}

export function Sums({ title = "arithmetic", children }: Parent & { title?: string }): VNode {
  return (
    <details class="sums">
      <summary>{title}</summary>
      {children}
    </details>
  );
}

/** "2 rows and 1 column", without those of which there are none. */
export function countsListed(counts: Readonly<Record<string, number>>): string {
  return listed(Object.entries(counts).flatMap(([noun, count]) => (count > 0 ? counted(count, noun) : [])));
}

export function figure(count: number): string {
  return count.toLocaleString("en");
}
