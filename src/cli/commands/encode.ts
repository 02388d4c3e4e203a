import type { Command } from "commander";
import { IbacError } from "../../errors.ts";
import { sumOfPowers } from "../../lattice/powers.ts";
import { Tag } from "../../lattice/tag.ts";
import { syncPolicy } from "../../policy/files.ts";
import { holding } from "../../policy/grants.ts";
import { productOf } from "../../policy/labels.ts";
import type { CompiledPolicy, MarkingOptions } from "../../policy/policy.ts";
import { mask } from "../../tokens/mask.ts";
import { addCommand, onRun, syntaxOption } from "../options.ts";
import { say } from "../terminal.ts";
import { baseOf, type EncodingFlags, withEncoding } from "./encode/encodings.ts";

export function addEncode(program: Command): void {
  const command = addCommand(
    program,
    "encode <marking>",
    "print a marking's integer",
    'encode "Secret, HR" --clearance',
  );
  withEncoding(command, "multiply in every lower level and sub-project");
  command.addOption(syntaxOption());
  onRun<EncodingFlags & MarkingOptions>(command, async (flags, marking = "") => {
    const token = encode(await syncPolicy(flags.policy), marking, flags);
    say(flags.format === "json" ? JSON.stringify(token) : token);
  });
}

function encode(policy: CompiledPolicy, marking: string, flags: EncodingFlags & MarkingOptions): string {
  const tag = flags.clearance ? clearanceOf(policy, marking, flags) : policy.tag(marking, flags);
  const base = baseOf(flags);
  if (base === undefined && flags.mask === undefined) return String(tag);
  if (tag.clauses.length > 0) {
    throw new IbacError("needs-primes", 'only unmasked primes can say "any of"', {
      hint: "Leave out --encoding and --mask.",
    });
  }
  const positions = policy.labels.in(tag.product).map((label) => label.position);
  const token = base === undefined ? tag.product : sumOfPowers(positions, base);
  return flags.mask === undefined ? String(token) : mask(token, flags.mask);
}

function clearanceOf({ labels, names }: CompiledPolicy, marking: string, { syntax }: MarkingOptions): Tag {
  const { clearance, integrity } = holding(names.readHeld(marking, syntax), labels);
  return new Tag(clearance * productOf(labels.integrity.slice(integrity)));
}
