// A cell stores a number, and its format says whether that is a date, or a code with leading zeros.

export interface NumberFormat {
  /** The number as text: in full, where the sheet would round it. */
  number(plain: string): string;
  /** Whether the sheet shows what `number` gives. */
  readonly faithful: boolean;
  /** A text cell as the sheet shows it. */
  text(text: string): string;
}

const DAY_MS = 86_400_000;
/** 9999-12-31. */
const LAST_SERIAL = 2_958_465;
const TOKEN = /"[^"]*"?|\[[^\]]*\]?|[\\_*].?|general|standard|am\/pm|a\/p|e[+-]|./gis;

/** The formats that a file names only by number. Those of East Asia and Thailand differ by locale, but not in kind. */
export function builtInFormat(id: number): string {
  const within = (...ranges: [number, number][]): boolean =>
    ranges.some(([from, to]) => id >= from && id <= to);
  if (id === 22 || id === 77) return "y-m-d h:mm";
  if (id === 46 || id === 79) return "[h]:mm:ss";
  if (within([18, 21], [32, 35], [45, 47], [75, 76], [78, 80])) return "h:mm:ss";
  if (within([14, 17], [27, 36], [50, 58], [71, 74], [81, 81])) return "y-m-d";
  if (id === 2 || id === 4 || id === 7 || id === 8 || id === 39 || id === 40) return "#,##0.00";
  return id === 0 || id === 1 || id === 49 ? "General" : "#,##0";
}

/** Day 0 is 1 January 1904, or 30 December 1899. From that day Excel alone counts a 29 February 1900. */
export type Calendar = "1904" | "excel" | "1899";

export function numberFormat(code: string, calendar: Calendar): NumberFormat {
  const sections: string[][] = [[]];
  for (const token of code.match(TOKEN) ?? []) {
    if (token === ";") sections.push([]);
    else sections.at(-1)?.push(token);
  }
  const [first = []] = sections;
  const forText = sections[3] ?? sections.find((section) => section.includes("@")) ?? [];
  const addsWords = forText.some((token) => token !== "@" && /[\p{L}\p{N}]/u.test(literal(token)));
  const text = (value: string): string =>
    addsWords ? forText.map((token) => (token === "@" ? value : literal(token))).join("") : value;

  const symbols = first.filter((token) => !/^["[\\_*]|^(general|standard)$|^e[+-]$/i.test(token)).join("");
  const elapsed = first.some((token) => /^\[(h+|m+|s+)\]$/i.test(token));
  const time = elapsed || /[hs]/i.test(symbols);
  const date = /[yd]/i.test(symbols) || (!time && /m/i.test(symbols));
  // The letters of `0.00 CHF` are a unit. A time has zeros only after its seconds.
  const digits = /[0#?]/.test(symbols.replace(/(?<=s)[.,]0+/i, ""));
  if (elapsed || ((date || time) && !digits)) {
    return { text, faithful: false, number: (plain) => moment(plain, { date, time, elapsed }, calendar) };
  }
  // The formats for postcodes and telephone numbers choose a pattern by the number's size.
  const limit = /^\[<=(\d+)\]$/.exec(first[0] ?? "")?.[1];
  if (limit !== undefined && sections.length === 2 && sections[1]?.[0] === "0") {
    const [short, long] = [first.slice(1), sections[1]].map((part) => numberFormat(part.join(""), calendar));
    const number = (plain: string): string =>
      (Number(plain) <= Number(limit) ? short : long)?.number(plain) ?? plain;
    return { text, number, faithful: false };
  }
  const scientific = first.some((token) => /^e[+-]$/i.test(token));
  const conditional = first.some((token) => /^\[[<>=]/.test(token));
  const simple = sections.length === 1 && !conditional;
  if (/^0[^.,%?#/]*0[^.,%?#/]*$/.test(symbols) && !conditional && !scientific) {
    return {
      text,
      faithful: simple,
      number: (plain) => (/^\d+$/.test(plain) ? padded(plain, first) : plain),
    };
  }
  const decimals = scientific || /[%/]|,$/.test(symbols) ? 0 : (/\.(0+)/.exec(symbols)?.[1]?.length ?? 0);
  const number = (plain: string): string => {
    const [whole, fraction = ""] = plain.split(".");
    return decimals > fraction.length ? `${whole}.${fraction.padEnd(decimals, "0")}` : plain;
  };
  return { text, number, faithful: /^(general|standard|@|)$/i.test(code) };
}

function literal(token: string): string {
  if (/^[[_*]/.test(token)) return "";
  if (token.startsWith('"')) return token.replaceAll('"', "");
  return token.startsWith("\\") ? token.slice(1) : token.replace(/^(general|standard)$/i, "");
}

/** Digits in a pattern such as `00000` or `000-00-0000`. */
function padded(plain: string, tokens: readonly string[]): string {
  const places = tokens.filter((token) => token === "0").length;
  const digits = plain.padStart(places, "0");
  let [from, to] = [0, digits.length - places];
  return tokens
    .map((token) => {
      if (token !== "0") return literal(token);
      const taken = digits.slice(from, ++to);
      from = to;
      return taken;
    })
    .join("");
}

function moment(
  plain: string,
  shows: Record<"date" | "time" | "elapsed", boolean>,
  calendar: Calendar,
): string {
  const serial = Number(plain);
  if (Math.abs(serial) > LAST_SERIAL) return plain;
  const total = Math.round(serial * DAY_MS);
  if (shows.elapsed || (!shows.date && serial < 1)) return `${total < 0 ? "-" : ""}${clock(Math.abs(total))}`;
  const days = Math.floor(total / DAY_MS);
  const rest = total - days * DAY_MS;
  const early = calendar === "excel" && days >= 1 && days < 60 ? 1 : 0;
  const epoch = calendar === "1904" ? Date.UTC(1904, 0, 1) : Date.UTC(1899, 11, 30 + early);
  const day =
    calendar === "excel" && days === 60
      ? "1900-02-29"
      : new Date(epoch + days * DAY_MS).toISOString().slice(0, 10);
  if (!/^\d{4}-/.test(day)) return plain;
  return shows.time || rest > 0 ? `${day} ${clock(rest)}` : day;
}

function clock(ms: number): string {
  const hours = String(Math.floor(ms / 3_600_000)).padStart(2, "0");
  return hours + new Date(ms % 3_600_000).toISOString().slice(13, 23).replace(".000", "");
}

/** A stored number without an exponent or the noise of binary fractions. Undefined if it is no number. */
export function plainNumber(stored: string, computed: boolean): string | undefined {
  if (/^(0|-?[1-9]\d{0,400})$/.test(stored)) return stored;
  if (stored.length > 400 || !/^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(stored)) return undefined;
  // A spreadsheet computes to 15 digits, and shows 0.1 + 0.2 as 0.3.
  const value = computed ? Number(Number(stored).toPrecision(15)) : Number(stored);
  if (!Number.isFinite(value)) return undefined;
  const [mantissa = "", exponent] = String(Math.abs(value)).split("e");
  const digits = mantissa.replace(".", "");
  const sign = value < 0 ? "-" : "";
  if (exponent === undefined) return sign + mantissa;
  const power = Number(exponent);
  return sign + (power > 0 ? digits.padEnd(power + 1, "0") : `0.${"0".repeat(-power - 1)}${digits}`);
}
