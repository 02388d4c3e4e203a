import { IbacError, placed, quote } from "../errors.ts";
import { type Formula, type Tag, tagOf } from "../lattice/tag.ts";
import { printAccumulo } from "../markings/accumulo.ts";
import { parseNative, printNative } from "../markings/native.ts";
import { printOracle } from "../markings/oracle.ts";
import { type PRINTED_SYNTAXES, parseIn, recognise, type Syntax } from "../markings/syntaxes.ts";
import { fold, type Vocabulary } from "../markings/vocabulary.ts";
import type { Sections } from "./declarations.ts";
import type { Label, Labels } from "./labels.ts";
import type { Lock } from "./lock.ts";
import type { Entry } from "./yaml-entry.ts";

const MAX_ALIAS_DEPTH = 32;

/** Every name that a marking may use (labels, their old names, aliases, ignored words) and what it means. */
export class Names implements Vocabulary {
  private readonly labels: Labels;
  private readonly meanings = new Map<string, Formula>();
  private readonly aliases = new Map<string, Entry>();
  private readonly spellings = new Map<string, string[]>();
  private readonly resolving: string[] = [];
  private readonly kinds: ReadonlySet<string>;

  constructor(labels: Labels, lock: Lock, sections: Sections) {
    this.labels = labels;
    this.kinds = new Set(labels.all.map((label) => label.kind));
    for (const { name, formerly, prime } of lock.filter((entry) => !entry.retired)) {
      for (const each of [name, ...formerly]) this.meanings.set(this.spell(each), [[BigInt(prime)]]);
    }
    const claim = (entry: Entry): string => {
      const name = entry.name();
      if (!this.meanings.has(name) && !this.aliases.has(name)) return this.spell(name);
      throw entry.error(`${quote(name)} already has a meaning in this policy`, "Remove it here.");
    };
    for (const word of sections.ignore?.items() ?? []) {
      const twin = this.spellings.get(fold(word.text()))?.find((name) => this.meanings.get(name)?.length);
      // An exact match wins, so this would drop the label from some markings.
      if (twin !== undefined) {
        throw word.error(
          `${quote(word.text())} is a spelling of the label ${quote(twin)}`,
          "Remove it here.",
        );
      }
      this.meanings.set(claim(word), []);
    }
    for (const [key, value] of sections.aliases?.pairs() ?? []) this.aliases.set(claim(key), value);
    for (const name of this.aliases.keys()) this.meaning(name);
  }

  names(): Iterable<string> {
    return new Set([...this.meanings.keys(), ...this.aliases.keys()]);
  }

  lookup(name: string): Formula | undefined {
    const exact = this.meaning(name);
    if (exact !== undefined) return exact;
    const matches = (this.spellings.get(fold(name)) ?? []).filter((each) => !this.resolving.includes(each));
    const formulas = matches.map((match) => this.meaning(match) ?? []);
    if (formulas.length <= 1) return formulas[0];
    if (new Set(formulas.map((formula) => String(tagOf(formula)))).size === 1) return formulas[0];
    throw new IbacError("ambiguous-label", `${quote(name)} could be ${matches.map(quote).join(" or ")}`, {
      hint: "Spell it exactly as the policy does.",
    });
  }

  exact(name: string): Formula | undefined {
    return this.meaning(name);
  }

  kindOf(prime: bigint): string | undefined {
    return this.labels.withPrime(prime)?.kind;
  }

  hasAny(kind: string): boolean {
    return this.kinds.has(kind);
  }

  /** As `read`, in whichever syntax the text is. */
  recognise(text: string): Formula {
    return recognise(text, (syntax) => this.read(text, syntax), this);
  }

  /** The clauses of a marking that restricts something and does not contradict itself. */
  read(text: string, syntax: Syntax = "native"): Formula {
    const formula = text.trim() === "" ? [] : parseIn(syntax, text, this);
    if (formula.length === 0) {
      const problem = text.trim() === "" ? "the marking is empty" : `${quote(text)} holds only ignored words`;
      throw new IbacError("empty-marking", problem, {
        hint: "Unmarked does not mean public. Name at least one label, such as the lowest level.",
      });
    }
    const mentioned = this.labels.withPrimes([...new Set(formula.flat())]);
    for (const kind of ["level", "integrity"]) {
      const rivals = mentioned.filter((label) => label.kind === kind).map((label) => quote(label.name));
      if (rivals.length < 2) continue;
      const what = kind === "level" ? "levels" : "integrity levels";
      throw new IbacError("two-levels", `${quote(text)} names two ${what}: ${rivals.join(" and ")}`, {
        hint:
          syntax === "accumulo"
            ? "Accumulo has no levels: list these under `compartments`."
            : "Keep one, or list the whole text under `aliases` with what it means.",
      });
    }
    const choices = this.labels.withPrimes(formula.filter((clause) => clause.length > 1).flat());
    if (choices.some((label) => label.kind === "integrity")) {
      throw new IbacError("malformed-marking", `${quote(text)} has an integrity level beside "|"`, {
        hint: "Put the integrity level outside the brackets.",
      });
    }
    return formula;
  }

  /** The labels of a marking that says what someone holds, where "any of" has no meaning. */
  readHeld(text: string, syntax: Syntax = "native"): Label[] {
    const formula = this.read(text, syntax);
    // In a user's label, Oracle lists the groups that are held.
    if (syntax === "oracle" || formula.every((clause) => clause.length === 1))
      return this.labels.withPrimes(formula.flat());
    throw new IbacError("malformed-marking", `${quote(text)} says "any of", which a clearance cannot`, {
      hint: "List the labels that are held, with commas.",
    });
  }

  /** Only the native syntax can say every tag: see `Policy.marking`. */
  print(tag: Tag, syntax: (typeof PRINTED_SYNTAXES)[number] = "native"): string {
    const all = this.labels.in(tag.product);
    const choices = tag.clauses.map((clause) => this.labels.in(clause));
    if (syntax === "oracle") return printOracle(all, choices, this);
    const clauses = [...all.map((label) => [label]), ...choices].map((each) => each.map(({ name }) => name));
    return syntax === "accumulo" ? printAccumulo(clauses) : printNative(clauses, this);
  }

  private spell(name: string): string {
    this.spellings.set(fold(name), [...(this.spellings.get(fold(name)) ?? []), name]);
    return name;
  }

  private meaning(name: string): Formula | undefined {
    const alias = this.aliases.get(name);
    if (alias === undefined || this.meanings.has(name)) return this.meanings.get(name);
    if (this.resolving.includes(name) || this.resolving.length > MAX_ALIAS_DEPTH) {
      const path = [...this.resolving, name].join(" > ");
      throw alias.error(`these aliases never reach a label: ${path}`, "Spell one of them out in labels.");
    }
    if (alias.text().trim() === "") {
      throw alias.error(
        `the alias ${quote(name)} is empty`,
        "If it restricts nothing, list it under `ignore`.",
      );
    }
    this.resolving.push(name);
    const parsed = placed(
      () => alias.place,
      () => parseNative(alias.text(), this),
    );
    this.resolving.pop();
    // Without repeats, aliases of aliases cannot grow exponentially.
    const formula = [...new Map(parsed.map((clause) => [clause.join(), clause])).values()];
    this.meanings.set(name, formula);
    return formula;
  }
}
