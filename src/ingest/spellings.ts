// The ways in which people and spreadsheets write a date, a number or a truth value.
import { isDate } from "./column-types.ts";

export const DATE_ORDERS = ["day-first", "month-first"] as const;
export const DECIMAL_MARKS = ["point", "comma"] as const;

export interface Spelling {
  /** Completes "read the column as". */
  readonly name: string;
  /** The value as PostgreSQL prints it, if the text is written in this way. */
  readonly respell: (text: string) => string | undefined;
}

const MONTHS = "january february march april may june july august september october november december".split(
  " ",
);
const NUMERIC_DATE = /^(\d\d?)([/.-])(\d\d?)\2(\d{4})$/;

function day(year = "", month: string | number = "", date = ""): string | undefined {
  const text = `${year}-${String(month).padStart(2, "0")}-${date.padStart(2, "0")}`;
  return isDate(text) ? text : undefined;
}

function monthNamed(name = ""): number {
  return MONTHS.findIndex((month) => month.startsWith(name.toLowerCase())) + 1;
}

export const DATES: Readonly<Record<(typeof DATE_ORDERS)[number], Spelling>> = {
  "day-first": {
    name: "dates with the day first",
    respell(text) {
      const parts = NUMERIC_DATE.exec(text);
      return parts ? day(parts[4], parts[3], parts[1]) : undefined;
    },
  },
  "month-first": {
    name: "dates with the month first",
    respell(text) {
      const parts = NUMERIC_DATE.exec(text);
      return parts ? day(parts[4], parts[1], parts[3]) : undefined;
    },
  },
};

/** Not `2024.1.5`, which is as often a version. */
export const CLEAR_DATES: Spelling = {
  name: "dates",
  respell(text) {
    let parts = /^(\d{4})([/-])(\d\d?)\2(\d\d?)$/.exec(text);
    if (parts) return day(parts[1], parts[3], parts[4]);
    parts = /^(\d\d?)[ -]([a-z]{3,9})\.?[ -](\d{4})$/i.exec(text);
    if (parts) return day(parts[3], monthNamed(parts[2]), parts[1]);
    parts = /^([a-z]{3,9})\.? (\d\d?),? (\d{4})$/i.exec(text);
    return parts ? day(parts[3], monthNamed(parts[1]), parts[2]) : undefined;
  },
};

export const TRUTHS: Spelling = {
  name: "true and false",
  respell: (text) => (/^(true|false)$/i.test(text) ? text.toLowerCase() : undefined),
};

/** An ordinary space groups no digits here: `555 123 456` is a telephone number. */
function numbers(name: string, mark: string, groups: string): Spelling {
  const pattern = new RegExp(
    `^(-?(?:0|[1-9]\\d*|[1-9]\\d{0,2}(?:[${groups}'’\u00a0\u202f]\\d{3})+))(?:[${mark}](\\d+))?$`,
  );
  return {
    name,
    respell(text) {
      const [, whole, fraction] = (text.length < 100 && pattern.exec(text)) || [];
      return whole?.replace(/[^\d-]/g, "").concat(fraction === undefined ? "" : `.${fraction}`);
    },
  };
}

export const NUMBERS: Readonly<Record<(typeof DECIMAL_MARKS)[number], Spelling>> = {
  point: numbers("numbers with separators between thousands", ".", ","),
  comma: numbers("numbers with a decimal comma", ",", "."),
};

/** Such as `1,234`, `1.234` or `1234.0`, which an earlier load may have stored as 1234. */
export function isRespeltInteger(text: string): boolean {
  if (!/\D/.test(text.replace(/^-/, ""))) return false;
  return Object.values(NUMBERS).some(({ respell }) => /^-?\d+(\.0+)?$/.test(respell(text.trim()) ?? ""));
}
