// Search and paging on the server. A list's state is in the address, as `ID.q` and `ID.page`.
import type { VNode } from "preact";
import type { Pager } from "../../report/html/listing.tsx";
import { Empty, figure } from "../../report/html/parts.tsx";
import { field } from "./page.ts";

export function pagerFor(query: URLSearchParams): Pager {
  return ({ id, noun, items, text, perPage, children }) => {
    const [searchName, pageName] = [`${id}.q`, `${id}.page`];
    const typed = field(query, searchName);
    const wanted = typed.toLowerCase();
    const found = wanted === "" ? items : items.filter((item) => text(item).toLowerCase().includes(wanted));
    const pages = Math.max(1, Math.ceil(found.length / perPage));
    const page = Math.min(pages, Math.max(1, Number.parseInt(field(query, pageName), 10) || 1));
    const first = (page - 1) * perPage;
    const shown = found.slice(first, first + perPage);
    const range = `${figure(first + 1)}–${figure(first + shown.length)} of ${figure(found.length)}`;
    return (
      <>
        <form class="pager" data-swap>
          <Kept query={query} without={[searchName, pageName]} />
          <input
            type="search"
            id={searchName}
            name={searchName}
            value={typed}
            aria-label={`Search ${noun}`}
            placeholder={`Search ${noun}`}
          />
          <button type="submit" id={`${id}.search`}>
            Search
          </button>
          <output>{`${found.length === 0 ? 0 : range} ${noun}`}</output>
          <Turn name={pageName} to={page > 1 && page - 1} word="Previous" noun={noun} />
          <Turn name={pageName} to={page < pages && page + 1} word="Next" noun={noun} />
        </form>
        {found.length === 0 ? <Empty>{`No ${noun} match “${typed}”.`}</Empty> : children(shown)}
      </>
    );
  };
}

/** The rest of the address, for a form that changes only a part. */
export function Kept({ query, without }: { query: URLSearchParams; without: readonly string[] }): VNode {
  const kept = [...query].filter(([name]) => !without.includes(name));
  return (
    <>
      {kept.map(([name, value]) => (
        <input type="hidden" name={name} value={value} />
      ))}
    </>
  );
}

/** At the end it does nothing. It is not `disabled`, which would drop the keyboard's place. */
export function Turn(props: {
  name: string;
  to: number | string | false;
  word: string;
  noun: string;
}): VNode {
  const { name, to, word, noun } = props;
  return (
    <button
      type={to === false ? "button" : "submit"}
      id={`${name}.${word}`}
      name={name}
      value={to === false ? undefined : to}
      aria-disabled={to === false}
      aria-label={`${word} ${noun}`}
    >
      {word}
    </button>
  );
}
