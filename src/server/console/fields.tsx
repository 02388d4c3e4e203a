// The fields that name a subject, and the subject that they name.
import type { VNode } from "preact";
import { IbacError } from "../../errors.ts";
import type { NamedSubject } from "../../policy/named-subject.ts";
import type { Parent } from "../../report/html/parts.tsx";
import type { People } from "../../report/people.ts";
import { field } from "./page.ts";

const SUGGESTIONS = 20;

export function subjectIn(fields: URLSearchParams, prefix = ""): NamedSubject {
  const [user = "", via, at] = ["user", "via", "at"].map((name) => field(fields, prefix + name) || undefined);
  return { user, via, at, twoFactor: fields.has(`${prefix}twoFactor`) };
}

export function requireUser({ user }: NamedSubject): void {
  if (user === "") throw new IbacError("bad-subject", "no user is chosen", { hint: "Type a user's name." });
}

/** Those whose names start with the text come first. */
export function suggestions({ users }: People, text: string): string[] {
  const wanted = text.toLowerCase();
  const found = users.map(({ user }) => user).filter((user) => user.toLowerCase().includes(wanted));
  const starts = (user: string): number => Number(user.toLowerCase().startsWith(wanted));
  return found.sort((a, b) => starts(b) - starts(a)).slice(0, SUGGESTIONS);
}

export function Field({ label, wide, children }: Parent & { label: string; wide?: boolean }): VNode {
  return (
    // biome-ignore lint/a11y/noLabelWithoutControl: the control is the child
    <label class={wide ? "field wide" : "field"}>
      <span>{label}</span>
      {children}
    </label>
  );
}

export function Text(props: {
  name: string;
  value: string | undefined;
  placeholder?: string;
  list?: string;
}): VNode {
  return <input type="text" {...props} autocomplete="off" autocapitalize="off" spellcheck={false} />;
}

export function Choice(props: {
  name: string;
  value: string | undefined;
  of: readonly string[];
  none?: string;
}): VNode {
  const { name, value = "", of, none } = props;
  // A name that the policy has lost must not quietly turn into the first choice.
  const all = value === "" || of.includes(value) ? of : [value, ...of];
  return (
    <select name={name}>
      {none !== undefined && <option value="">{none}</option>}
      {all.map((each) => (
        <option value={each} selected={each === value}>
          {each}
        </option>
      ))}
    </select>
  );
}

export function UserField({ name, value, people }: { name: string; value: string; people: People }): VNode {
  return (
    <Field label="User">
      <Text name={name} value={value} list={`${name}-names`} />
      <datalist id={`${name}-names`}>
        {suggestions(people, "").map((user) => (
          <option value={user} />
        ))}
      </datalist>
    </Field>
  );
}

export function SubjectFields(props: { prefix?: string; subject: NamedSubject; people: People }): VNode {
  const { prefix = "", subject, people } = props;
  return (
    <div class="fields">
      <UserField name={`${prefix}user`} value={subject.user} people={people} />
      <Field label="Acting via">
        <Choice name={`${prefix}via`} value={subject.via} of={[...people.processes.keys()]} none="(alone)" />
      </Field>
      <Field label="Working at">
        <Text name={`${prefix}at`} value={subject.at} placeholder="full clearance" />
      </Field>
      {people.policy.labels.guarded.length > 0 && (
        <label class="check">
          <input type="checkbox" name={`${prefix}twoFactor`} checked={subject.twoFactor} /> With two-factor
        </label>
      )}
    </div>
  );
}
