import type { ComponentChildren, VNode } from "preact";
import { IbacError } from "../../errors.ts";
import { Notice } from "../../report/html/parts.tsx";
import { asIbacError } from "../../stores/postgres/any-error.ts";

/** A database's error can quote a value of any size. */
const LONGEST = 2000;

export function Failure({ error, placed = true }: { error: unknown; placed?: boolean }): VNode {
  const { message, place, hint } = asIbacError(error);
  return (
    <Notice tone="bad">
      <p data-announce>
        {/* Only a plain first word, since a name's case matters. */}
        <strong>
          {message.slice(0, LONGEST).replace(/^(the|this|that|there|an?|no|cannot|two)\b/, capital)}
        </strong>
      </p>
      {placed && place && <p>At {place}</p>}
      {hint && <p>{withCode(hint.slice(0, LONGEST).replace(/^did\b/, capital))}</p>}
    </Notice>
  );
}

/** Hints put commands and keys in backticks. */
function withCode(hint: string): ComponentChildren {
  return hint.split(/`([^`]+)`/).map((part, place) => (place % 2 === 1 ? <code>{part}</code> : part));
}

function capital(word: string): string {
  return word.charAt(0).toUpperCase() + word.slice(1);
}

/** What `work` gives, or else why the input that it was given is wrong. */
export async function orMistake(
  work: () => ComponentChildren | Promise<ComponentChildren>,
): Promise<ComponentChildren> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof IbacError) || error.kind === "system") throw error;
    return <Failure error={error} />;
  }
}
