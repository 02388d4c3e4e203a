// A list that may be very long. The console pages it on the server; the report holds it whole, and pages it by script.
import { type ComponentChildren, createContext, type VNode } from "preact";
import { Empty } from "./parts.tsx";

export interface ListingProps<Item> {
  /** Unique in the page. */
  readonly id: string;
  /** What the items are, in the plural. */
  readonly noun: string;
  readonly items: readonly Item[];
  /** What a search looks in. */
  readonly text: (item: Item) => string;
  readonly perPage?: number;
  readonly empty?: ComponentChildren;
  /** An item's element must have `data-of` set to the id. */
  readonly children: (items: readonly Item[]) => ComponentChildren;
}

export type Pager = <Item>(props: ListingProps<Item> & { readonly perPage: number }) => VNode;

export const Paging = createContext<Pager | undefined>(undefined);

export function Listing<Item>({ perPage = 20, ...props }: ListingProps<Item>): VNode {
  if (props.items.length === 0) return <Empty>{props.empty}</Empty>;
  if (props.items.length <= perPage) return <>{props.children(props.items)}</>;
  return <Paging.Consumer>{(Pager = ScriptPager) => <Pager {...props} perPage={perPage} />}</Paging.Consumer>;
}

/** Its controls stay hidden where scripts do not run, and every item then shows. */
function ScriptPager<Item>({ id, noun, items, perPage, children }: ListingProps<Item>): VNode {
  return (
    <>
      <div class="pager" data-pages={id} data-per-page={perPage} data-noun={noun} hidden>
        <input type="search" aria-label={`Search ${noun}`} placeholder={`Search ${noun}`} />
        <output />
        <button type="button" aria-label={`Previous ${noun}`}>
          Previous
        </button>
        <button type="button" aria-label={`Next ${noun}`}>
          Next
        </button>
      </div>
      {children(items)}
    </>
  );
}
