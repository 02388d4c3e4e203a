import type { Command } from "commander";
import { syncPolicy } from "../../policy/files.ts";
import type { MarkingOptions } from "../../policy/policy.ts";
import { EXIT } from "../failure.ts";
import { addCommand, onRun, type SubjectFlags, syntaxOption, withSubject } from "../options.ts";
import { printResult } from "../results.ts";
import { arithmetic } from "./check/arithmetic.ts";

interface Flags extends SubjectFlags, MarkingOptions {
  readonly write?: boolean;
}

export function addCheck(program: Command): void {
  const example = 'check --as alice --via assistant "Secret, HR"';
  const command = withSubject(
    addCommand(program, "check <marking>", "decide, and show the arithmetic", example),
  )
    .option("--write", "decide a write instead of a read")
    .addOption(syntaxOption());
  onRun<Flags>(command, async (flags, marking = "") => {
    const policy = await syncPolicy(flags.policy);
    const tag = policy.tag(marking, flags);
    const subject = policy.subject(flags.as, flags);
    const decision = subject.explain(tag, flags);
    const verdict = `${decision.allowed ? "allowed" : "denied"}: ${decision.reason}`;
    await printResult(flags.format, { ...decision }, verdict, ...arithmetic(policy, subject, tag));
    if (!decision.allowed) process.exitCode = EXIT.denied;
  });
}
