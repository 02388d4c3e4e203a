// The views and triggers of a protected table.
//
// MariaDB runs a caller's filter before a view's own, and does not enforce column privileges on a view in an UPDATE,
// an upsert or a join with USING. So a view that allows more than INSERT must never name a column of data as it is.

import { NATIVE_PREFIX, type Syntax } from "../../markings/syntaxes.ts";
import type { Column, Table } from "./columns.ts";
import { literal, name, type Store } from "./connection.ts";
import { sha256 } from "./policy-rows.ts";

const BINARY = /binary$|blob$|^geometry|point$|linestring$|polygon$/;

export function insertView(table: string): string {
  return `${table}_insert`;
}

/** What a login may do with each view. With more, an upsert or REPLACE could reach a hidden row. */
export function viewPrivileges(table: string): [view: string, privileges: string][] {
  return [
    [table, "Select,Update,Delete"],
    [insertView(table), "Insert"],
  ];
}

export function triggerNames(table: string): Record<"insert" | "update" | "delete", string> {
  const suffix = sha256(table).slice(0, 16);
  return {
    insert: `ibac_insert_${suffix}`,
    update: `ibac_update_${suffix}`,
    delete: `ibac_delete_${suffix}`,
  };
}

export function viewStatements(store: Store, table: Table): string[] {
  const base = name(store.database, table.name);
  // A subquery runs once for the statement. Without a WHERE, the server would reduce it to a call for each row.
  const tags = `(SELECT ${name(store.hidden, "readable_tags")}() FROM DUAL WHERE TRUE)`;
  const readable = `LOCATE(CAST(CONCAT(',', base.sec_tag, ',') AS BINARY), ${tags}) > 0`;
  // IF would send a BIT as its digits, yet still call it a BIT.
  const value = (column: Column): string => `base.${name(column.name)}${column.type === "bit" ? " + 0" : ""}`;
  const masked = table.columns
    .filter((column) => column.name !== "sec_set")
    .map((column) => `IF(${readable}, ${value(column)}, NULL) AS ${name(column.name)}`);
  const given = assignable(table).map((column) => name(column.name));
  const create = "CREATE OR REPLACE ALGORITHM = MERGE SQL SECURITY DEFINER VIEW";
  return [
    `${create} ${name(store.views, table.name)} AS
     SELECT ${masked.join(", ")}, base.sec_set FROM ${base} AS base WHERE ${readable}`,
    `${create} ${name(store.views, insertView(table.name))} AS SELECT ${given.join(", ")} FROM ${base} WHERE FALSE`,
  ];
}

export function triggerStatements(store: Store, table: Table): string[] {
  const own = (routine: string): string => name(store.hidden, routine);
  const [was, marking] = [`OLD.${name(table.markingColumn)}`, `NEW.${name(table.markingColumn)}`];
  const requireWrite = (tag: string, verb: string): string =>
    `CALL ${own("require_write")}(${tag}, ${literal(table.name)}, '${verb}');`;
  const declare = `DECLARE tag BIGINT; DECLARE administers BOOL DEFAULT ${own("administers")}();`;
  const register = `CALL ${own("register")}(${asNative(marking, table.syntax)}, tag);`;
  const ownMarking = `${own("own_marking")}()`;
  const spelling =
    table.syntax === "native"
      ? "spell the marking like `Secret, (USA | GBR)`, in the exact names of the policy."
      : "write a marking that the table had at the last apply, or one like `native: Secret, (USA | GBR)`.";
  const keepTag = `
    IF tag IS NULL THEN ${refuse("bad-marking", spelling)} END IF;
    SET NEW.sec_tag = tag;`;
  const bodies = {
    insert: `${declare}
      DECLARE own LONGTEXT CHARSET utf8mb4;
      IF ${marking} IS NULL THEN
        SET own = ${table.syntax === "native" ? ownMarking : `CONCAT(${literal(NATIVE_PREFIX)}, ${ownMarking})`};
        SET ${marking} = own;
        IF own IS NOT NULL AND ${differs(marking, "own")} THEN
          ${refuse("bad-marking", "the own marking of this login does not fit the marking column. Widen the column.")}
        END IF;
      END IF;
      ${register}
      IF NOT administers THEN ${requireWrite("tag", "insert")} END IF;
      ${keepTag}
      SET NEW.sec_set = NULL;`,
    update: `${declare}
      IF NOT administers THEN ${requireWrite("OLD.sec_tag", "update")} END IF;
      IF NEW.sec_set IS NOT NULL OR NOT administers THEN ${assignments(table)} END IF;
      IF NOT administers AND (${differs(marking, was)} OR NOT NEW.sec_tag <=> OLD.sec_tag) THEN
        ${refuse("relabel-refused", "on MariaDB only the administrator relabels, by changing the marking in the base table.")}
      END IF;
      IF ${differs(marking, was)} AND NEW.sec_tag = OLD.sec_tag THEN ${register} ${keepTag} END IF;`,
    delete: `IF NOT ${own("administers")}() THEN ${requireWrite("OLD.sec_tag", "delete")} END IF;`,
  };
  return (["insert", "update", "delete"] as const).map(
    (verb) => `CREATE OR REPLACE TRIGGER ${name(store.database, triggerNames(table.name)[verb])}
      BEFORE ${verb} ON ${name(store.database, table.name)} FOR EACH ROW BEGIN ${bodies[verb]} END`,
  );
}

/** What goes before and after a foreign text, to make its key in `names`. No name holds a control character. */
export function around(syntax: Syntax): [before: string, after: string] {
  return [`${syntax}\x01`, "\x01"];
}

/** SQL for the text that `register` reads. A foreign one is only looked up whole, and so never parsed as native. */
function asNative(marking: string, syntax: Syntax): string {
  if (syntax === "native") return marking;
  const text = `CONVERT(${marking} USING utf8mb4)`;
  const [before, after] = around(syntax).map(literal);
  return `IF(CAST(LEFT(${text}, ${NATIVE_PREFIX.length}) AS BINARY) = ${literal(NATIVE_PREFIX)},
    SUBSTRING(${text}, ${NATIVE_PREFIX.length + 1}), CONCAT(${before}, ${text}, ${after}))`;
}

/** Moves the JSON object in `sec_set` into the columns that it names. Nothing stays there for a filter to find. */
function assignments(table: Table): string {
  const cases = assignable(table).map((column) => {
    const target = `NEW.${name(column.name)}`;
    const when = `WHEN ${literal(column.name)} THEN`;
    if (column.type === "bit") return `${when} SET ${target} = CAST(given AS UNSIGNED);`;
    if (!BINARY.test(column.type)) return `${when} SET ${target} = given;`;
    return `${when}
      IF given IS NOT NULL AND UNHEX(given) IS NULL THEN ${refuse("bad-update", "give a binary value as HEX(value).")} END IF;
      SET ${target} = UNHEX(given);`;
  });
  return `BEGIN
    DECLARE fields, items, item, given LONGTEXT CHARSET utf8mb4;
    IF JSON_VALID(NEW.sec_set) THEN SET fields = JSON_KEYS(NEW.sec_set), items = JSON_EXTRACT(NEW.sec_set, '$.*'); END IF;
    IF (JSON_LENGTH(fields) = JSON_LENGTH(items)) IS NOT TRUE THEN
      ${refuse("bad-update", "write SET sec_set = JSON_OBJECT(column, value, ...), with each column once.")}
    END IF;
    FOR n IN 0 .. JSON_LENGTH(fields) - 1 DO
      SET item = JSON_EXTRACT(items, CONCAT('$[', n, ']'));
      SET given = CASE JSON_TYPE(item) WHEN 'NULL' THEN NULL WHEN 'BOOLEAN' THEN IF(LEFT(item, 1) = 't', '1', '0')
        WHEN 'STRING' THEN JSON_UNQUOTE(item) ELSE item END;
      CASE CAST(JSON_UNQUOTE(JSON_EXTRACT(fields, CONCAT('$[', n, ']'))) AS BINARY) ${cases.join("\n")}
        ELSE ${refuse("bad-update", "sec_set names a column that cannot be set. Spell it as the table does.")}
      END CASE;
    END FOR;
    SET NEW.sec_set = NULL;
  END;`;
}

function assignable({ columns }: Table): Column[] {
  return columns.filter(({ name, extra }) => !/^sec_(tag|set)$/.test(name) && !extra.includes("GENERATED"));
}

/** The exact text, whatever the column's collation says of case and trailing spaces. */
export function exactly(text: string): string {
  return `CAST(CONVERT(${text} USING utf8mb4) AS BINARY)`;
}

function differs(a: string, b: string): string {
  return `NOT (${exactly(a)} <=> ${exactly(b)})`;
}

function refuse(code: string, message: string): string {
  return `SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = 'ibac:${code}: ${message}';`;
}
