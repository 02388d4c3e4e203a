// The policy's decisions, asked once for each login and tag.
import { attempt, IbacError } from "../../errors.ts";
import type { CompiledPolicy } from "../../policy/policy.ts";
import type { PolicySubject } from "../../policy/subject.ts";
import type { Directory } from "./layout.ts";
import type { Named, State } from "./state.ts";

export function subjectOf(policy: CompiledPolicy, { user, via, at }: Named): PolicySubject | IbacError {
  return attempt(() => policy.subject(user, { via, at }));
}

export function ownTagOf(subject: PolicySubject): string | null {
  return subject.canWrite(subject.ownTag) ? String(subject.ownTag) : null;
}

/** By username. A login whose subject the policy does not allow has none. */
export function directoriesOf({ policy, tags, logins }: State): Map<string, Directory> {
  const known = tags.map((text) => ({ tag: policy.requireKnown(text), marking: policy.marking(text) }));
  const directories = new Map<string, Directory>();
  for (const [username, login] of logins) {
    const subject = subjectOf(policy, login);
    if (subject instanceof IbacError) continue;
    const openings = known.map(({ tag, marking }) => {
      return { tag: String(tag), marking, read: subject.canRead(tag), write: subject.canWrite(tag) };
    });
    directories.set(username, {
      own: ownTagOf(subject),
      tags: openings.filter(({ read, write }) => read || write),
    });
  }
  return directories;
}

/** What both allow. */
export function overlap(before: Directory, after: Directory): Directory {
  const earlier = new Map(before.tags.map((opening) => [opening.tag, opening]));
  const tags = after.tags.map((opening) => {
    const { read = false, write = false } = earlier.get(opening.tag) ?? {};
    return { ...opening, read: read && opening.read, write: write && opening.write };
  });
  return {
    own: before.own === after.own ? after.own : null,
    tags: tags.filter(({ read, write }) => read || write),
  };
}
