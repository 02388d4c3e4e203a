import type { VNode } from "preact";
import type { LabelKind } from "../../policy/declarations.ts";
import type { Label } from "../../policy/labels.ts";
import { counted } from "../../words.ts";
import type { Branch } from "../families.ts";
import { Listing } from "../html/listing.tsx";
import { Bar, Empty, Section, Sums } from "../html/parts.tsx";
import type { Overview } from "../overview.ts";
import type { People } from "../people.ts";

export function Hierarchy({ overview: { people, families } }: { overview: Overview }): VNode {
  const { all, integrity } = people.policy.labels;
  const of = (wanted: LabelKind): Label[] => all.filter(({ kind }) => kind === wanted);
  const [levels, compartments] = [of("level"), of("compartment")];
  return (
    <Section id="hierarchy" title="Levels, compartments and projects">
      {all.length === 0 ? (
        <Empty>The policy has no labels yet. List some under levels, compartments or projects.</Empty>
      ) : (
        <p>
          A marking is a few of these labels. To read something, a user must hold every label on it, but only
          one of those that are joined by “|”.
        </p>
      )}
      <div class="columns">
        {levels.length > 0 && (
          <Ladder title="Levels" labels={levels} people={people}>
            Each level includes those below it.
          </Ladder>
        )}
        {compartments.length > 0 && (
          <div>
            <h3>Compartments</h3>
            <p class="quiet">Each is held by itself, whatever the level.</p>
            <Listing
              id="compartments"
              noun="compartments"
              items={compartments}
              text={({ name }) => name}
              perPage={24}
            >
              {(shown) => (
                <ul class="nodes">
                  {shown.map((label) => (
                    <li data-of="compartments" data-search="bdi">
                      <Node label={label} people={people} />
                    </li>
                  ))}
                </ul>
              )}
            </Listing>
          </div>
        )}
        {integrity.length > 0 && (
          <Ladder title="Integrity" labels={integrity} people={people}>
            The most trusted is on top. The bars show who reads it.
          </Ladder>
        )}
      </div>
      {families.length > 0 && (
        <>
          <h3>Projects</h3>
          <p class="quiet">A project includes all that branch from it.</p>
          <Listing
            id="projects"
            noun="trees"
            items={families}
            text={({ names }) => names.join("\n")}
            perPage={6}
          >
            {(shown) => (
              <div class="forest">
                {shown.map(({ root, isPart }) => (
                  <ul class="tree" data-of="projects">
                    <Tree branch={root} people={people} note={isPart ? "continued" : undefined} />
                  </ul>
                ))}
              </div>
            )}
          </Listing>
        </>
      )}
      {all.length > 0 && <Primes labels={all} />}
    </Section>
  );
}

function Ladder(props: { title: string; labels: readonly Label[]; people: People; children: string }): VNode {
  const { title, labels, people, children } = props;
  return (
    <div>
      <h3>{title}</h3>
      <p class="quiet">{children}</p>
      <Listing id={title} noun="levels" items={labels.toReversed()} text={({ name }) => name}>
        {(shown) => (
          <ol class="ladder">
            {shown.map((label) => (
              <li data-of={title} data-search="bdi">
                <Node label={label} people={people} />
                <Bar part={people.crowd.countHolders(label)} whole={people.users.length} />
              </li>
            ))}
          </ol>
        )}
      </Listing>
    </div>
  );
}

function Tree({
  branch,
  people,
  note,
}: {
  branch: Branch;
  people: People;
  note?: string | undefined;
}): VNode {
  const { label, children, continued } = branch;
  return (
    <li>
      <Node label={label} people={people} note={continued ? "branches drawn elsewhere" : note} />
      {children.length > 0 && (
        <ul>
          {children.map((child) => (
            <Tree branch={child} people={people} />
          ))}
        </ul>
      )}
    </li>
  );
}

function Node({ label, people, note }: { label: Label; people: People; note?: string | undefined }): VNode {
  const holders = people.crowd.countHolders(label);
  const users = holders > 0 && counted(holders, "user");
  const guests = people.partnersHolding(label).length > 0 && "guests";
  const twoFactor = people.policy.grants.guarded % label.prime === 0n && "two-factor";
  return (
    <span class={`node ${label.kind}`}>
      <bdi>{label.name}</bdi>{" "}
      <small>
        {[users, guests, !users && !guests && "nobody", twoFactor, note].filter(Boolean).join(" · ")}
      </small>
    </span>
  );
}

function Primes({ labels }: { labels: readonly Label[] }): VNode {
  return (
    <Sums title="The arithmetic: each label's prime">
      <p>
        A row's tag is the product of its labels' primes. A user's clearance is the product of all that they
        hold. The user may read the row when the clearance divides by the tag with nothing left over.
      </p>
      <Listing
        id="primes"
        noun="labels"
        items={labels}
        text={({ name, prime }) => `${name} ${prime}`}
        perPage={60}
      >
        {(shown) => (
          <ul class="nodes">
            {shown.map(({ name, prime, kind }) => (
              <li class={`chip ${kind}`} data-of="primes">
                <bdi>{name}</bdi> = {String(prime)}
              </li>
            ))}
          </ul>
        )}
      </Listing>
    </Sums>
  );
}
