import { basename, extname } from "node:path";
import { IbacError, placed } from "../../errors.ts";
import type { Tag } from "../../lattice/tag.ts";
import type { CompiledPolicy } from "../../policy/policy.ts";
import { type Document, readDocument } from "./document.ts";
import { RULE_FILE, readRule } from "./folder-rule.ts";
import type { Entry } from "./listing.ts";
import { StatedMarkings, type StatedOptions } from "./stated.ts";

const MAX_TITLE_LENGTH = 200;

export interface DocumentLabelling extends StatedOptions {
  /** For every file, beside what it and its folder state. */
  readonly marking?: string | undefined;
  /** For the files that have no marking. */
  readonly defaultMarking?: string | undefined;
  /** For the files that are not Unicode. */
  readonly encoding?: string | undefined;
}

interface LabelledDocument extends Document {
  readonly title: string;
  readonly tag: Tag;
  /** Its markings differ, and the tag is their join. */
  readonly joined: boolean;
  /** Only a flag marks it: neither the document nor a folder rule does. */
  readonly assumed: boolean;
}

/** Gives a document the join of every marking stated for it, so that none can open what another closes. */
export class Labeller {
  private readonly policy: CompiledPolicy;
  private readonly stated: StatedMarkings;
  private readonly encoding: string | undefined;
  private readonly forAll: Tag[];
  private readonly byDefault: Tag[];

  constructor(policy: CompiledPolicy, labelling: DocumentLabelling) {
    this.policy = policy;
    this.stated = new StatedMarkings(policy, labelling);
    this.encoding = labelling.encoding;
    const flag = (name: string, marking: string | undefined): Tag[] =>
      marking === undefined
        ? []
        : [
            placed(
              () => name,
              () => this.stated.tag(marking),
            ),
          ];
    this.forAll = flag("--marking", labelling.marking);
    this.byDefault = flag("--default-marking", labelling.defaultMarking);
  }

  async rule(file: string): Promise<Tag> {
    return this.stated.tag(await readRule(file, this.encoding));
  }

  /** `rules` are the tags of its folder rules, and of its label in the file system. */
  async label({ path, file, format }: Entry, rules: readonly Tag[]): Promise<LabelledDocument> {
    const document = await readDocument(file, format, this.encoding);
    const { statements, firstWords } = this.stated.in(document);
    const assumed = rules.length === 0 && !statements.some(({ marks }) => marks);
    const marked = !assumed || this.forAll.length > 0;
    if (!marked && this.byDefault.length === 0) {
      throw new IbacError("unmarked-document", "it has no marking", {
        hint:
          "Unmarked does not mean public. Put `marking:` in the front matter or a banner on the first line,\n" +
          `put a ${RULE_FILE} file in the folder, or use --default-marking.`,
      });
    }
    const tags = [...statements.map(({ tag }) => tag), ...rules, ...(marked ? this.forAll : this.byDefault)];
    const title = document.title?.trim() || firstWords || basename(path, extname(path));
    return {
      ...document,
      title: [...title.slice(0, 2 * MAX_TITLE_LENGTH).replace(/\s+/g, " ")]
        .slice(0, MAX_TITLE_LENGTH)
        .join(""),
      tag: this.policy.join(tags),
      joined: new Set(tags.map(String)).size > 1,
      assumed,
    };
  }
}
