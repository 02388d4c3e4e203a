import type { VNode } from "preact";
import { meet } from "../../../lattice/products.ts";
import type { Tag } from "../../../lattice/tag.ts";
import type { Label } from "../../../policy/labels.ts";
import type { PolicySubject } from "../../../policy/subject.ts";
import { Chips, Empty, factored, Notice, Section, Sums, TagSums } from "../../../report/html/parts.tsx";
import type { People } from "../../../report/people.ts";
import { orMistake } from "../failure.tsx";
import { Choice, Field, requireUser, SubjectFields, subjectIn, Text } from "../fields.tsx";
import { Title } from "../layout.tsx";
import { field, type Page } from "../page.ts";

/** An integer with more digits than this is shortened in the division, and whole one click down. */
const MOST_DIGITS = 24;

export const whyPage: Page = {
  path: "why",
  title: "Why",
  async render({ store, query }) {
    const people = await store.people();
    const { policy } = people;
    const [named, marking, act] = [subjectIn(query), field(query, "marking"), field(query, "act")];
    const example = policy.labels.all
      .filter((label, place, all) => all[place + 1]?.kind !== label.kind)
      .slice(0, 2);
    const decide = (): VNode => {
      requireUser(named);
      const subject = policy.subject(named.user, named);
      return <Decision people={people} subject={subject} tag={policy.tag(marking)} write={act === "write"} />;
    };
    return (
      <>
        <Title title="Why">Why a subject may, or may not, read or write a marking.</Title>
        <section aria-label="Question">
          <form data-swap="answer">
            <SubjectFields subject={named} people={people} />
            <div class="fields">
              <Field label="Wants to">
                <Choice name="act" value={act} of={["read", "write"]} />
              </Field>
              <Field label="The marking" wide>
                <Text
                  name="marking"
                  value={marking}
                  placeholder={`such as ${example.map(({ name }) => name).join(", ")}`}
                />
              </Field>
              <button type="submit" class="primary">
                Explain
              </button>
            </div>
          </form>
        </section>
        <Section id="answer" title="Answer">
          {query.has("user") ? await orMistake(decide) : <Empty>Choose a user and a marking.</Empty>}
        </Section>
      </>
    );
  },
};

interface Props {
  readonly people: People;
  readonly subject: PolicySubject;
  readonly tag: Tag;
}

function Decision({ people, subject, tag, write }: Props & { write: boolean }): VNode {
  const { allowed, reason } = subject.explain(tag, { write });
  const { factor } = people;
  const holds = ({ prime }: Label): boolean => subject.clearance % prime === 0n;
  const needed = factor(tag.product);
  const writing = write && people.writing(subject.standing, tag);
  return (
    <>
      <Notice tone={allowed ? "good" : "bad"}>
        <p class="verdict" data-announce>
          <strong>{allowed ? "Allowed" : "Denied"}:</strong> {reason}.
        </p>
        {writing === "down" && <p>That takes its right to declassify.</p>}
        {writing && !subject.canRead(tag) && (
          <p>It can only insert, since it does not read at that integrity.</p>
        )}
      </Notice>
      <dl class="facts">
        {needed.length > 0 && (
          <>
            <dt>Needed, and held</dt>
            <dd id="held">
              <Chips labels={needed.filter(holds)} none="none" />
            </dd>
            <dt>Needed, and missing</dt>
            <dd id="missing" class="missing">
              <Chips labels={needed.filter((label) => !holds(label))} none="none" />
            </dd>
          </>
        )}
        {tag.clauses.map(factor).map((choices) => (
          <>
            <dt>{choices.some(holds) ? "One is needed, and held" : "One is needed, and none held"}</dt>
            <dd>
              {choices.some(holds) && <Chips labels={choices.filter(holds)} />}
              <span class={choices.some(holds) ? "spare" : "missing"}>
                <Chips labels={choices.filter((label) => !holds(label))} none="" />
              </span>
            </dd>
          </>
        ))}
        <dt>All that is held</dt>
        <dd>
          <Chips labels={factor(subject.clearance)} />
        </dd>
      </dl>
      <Division people={people} subject={subject} tag={tag} allowed={allowed} write={write} />
    </>
  );
}

function Division({
  people,
  subject,
  tag,
  allowed,
  write,
}: Props & { allowed: boolean; write: boolean }): VNode {
  const { clearance } = subject;
  const remainder = clearance % tag.product;
  const passes = remainder === 0n && tag.clauses.every((clause) => meet(clearance, clause) > 1n);
  const otherRule = write ? "the rule for writing" : "integrity";
  return (
    <>
      <h3>The division</h3>
      <p class="division">
        <Term integer={clearance} name="clearance" /> ÷ <Term integer={tag.product} name="tag" /> ={" "}
        <Term integer={clearance / tag.product} name="times" /> with{" "}
        <Term integer={remainder} name="left over" tone={remainder === 0n ? "good" : "bad"} />
      </p>
      <p>
        {remainder === 0n
          ? "Nothing is left over, so the clearance has every prime of the tag."
          : "Something is left over, so the tag has a prime that the clearance lacks."}{" "}
        {tag.clauses.length > 0 && "Each any-of group must also share a prime with the clearance. "}
        {passes !== allowed && `Here ${otherRule} decides instead.`}
      </p>
      <Sums title="The primes">
        <code>clearance {factored(clearance, people.factor(clearance))}</code>
        <TagSums tag={tag} factor={people.factor} />
        <code>{`${clearance} % ${tag.product} = ${remainder}`}</code>
        {tag.clauses.map((clause) => (
          <code>{`gcd(${clearance}, ${clause}) = ${meet(clearance, clause)}`}</code>
        ))}
      </Sums>
    </>
  );
}

function Term({ integer, name, tone = "plain" }: { integer: bigint; name: string; tone?: string }): VNode {
  const digits = String(integer);
  const long = digits.length > MOST_DIGITS;
  return (
    <span class={`term ${tone}`}>
      <strong>{long ? `${digits.slice(0, 8)}…${digits.slice(-4)}` : digits}</strong>{" "}
      <small>{long ? `${name}, ${digits.length} digits` : name}</small>
    </span>
  );
}
