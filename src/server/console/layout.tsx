// What is round every page.
import type { VNode } from "preact";
import type { Parent } from "../../report/html/parts.tsx";
import type { Page } from "./page.ts";
import type { Session } from "./sessions.ts";

export interface Frame {
  /** The console's path, with its last slash. */
  readonly home: string;
  /** The path of the scripts and styles. */
  readonly assets: string;
  readonly title: string;
}

export function Document({ assets, title, forward, children }: Parent & Frame & { forward?: string }): VNode {
  return (
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        {forward && <meta http-equiv="refresh" content={`0; url=${forward}`} />}
        <title>{`${title} · IBAC`}</title>
        <link rel="icon" href={`${assets}icon.svg`} />
        <link rel="stylesheet" href={`${assets}report.css`} />
        <link rel="stylesheet" href={`${assets}console.css`} />
        <script type="module" src={`${assets}console.js`} />
      </head>
      <body>{children}</body>
    </html>
  );
}

/** For someone who is not signed in. */
export function Porch({ children, ...frame }: Parent & Frame & { forward?: string }): VNode {
  return (
    <Document {...frame}>
      <main class="porch">
        <section id="failure">
          <h1>{frame.title}</h1>
          {children}
        </section>
      </main>
    </Document>
  );
}

interface InsideProps extends Parent, Frame {
  readonly pages: readonly Page[];
  readonly session: Session;
}

export function Inside({ pages, session, children, ...frame }: InsideProps): VNode {
  return (
    <Document {...frame}>
      <a class="skip" href="#main">
        Skip to the page
      </a>
      <header class="top">
        <strong>IBAC</strong>
        <nav aria-label="Pages">
          {pages.map(({ path, title }) => (
            <a href={`${frame.home}${path}`} aria-current={title === frame.title ? "page" : undefined}>
              {title}
            </a>
          ))}
        </nav>
        <form method="post" action={`${frame.home}sign-out`}>
          <FormKey session={session} />
          <bdi class="quiet">{session.name}</bdi>
          <button type="submit">Sign out</button>
        </form>
      </header>
      <main id="main" tabIndex={-1}>
        {children}
      </main>
      <div id="status" role="status" />
    </Document>
  );
}

export function FormKey({ session }: { session: Session }): VNode {
  return <input type="hidden" name="key" value={session.formKey} />;
}

export function Title({ title, children }: Parent & { title: string }): VNode {
  return (
    <header class="title">
      <h1>{title}</h1>
      <p class="quiet">{children}</p>
    </header>
  );
}
