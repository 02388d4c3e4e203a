import { startService } from "../http/support.ts";

/** A client with cookies, which follows no redirect. */
export function visitor() {
  const cookies = new Map();
  const visit = async (url, { form, headers, ...options } = {}) => {
    const reply = await fetch(url, {
      redirect: "manual",
      ...(form && { method: "POST", body: new URLSearchParams(form) }),
      headers: { cookie: [...cookies.values()].join("; "), ...headers },
      ...options,
    });
    for (const cookie of reply.headers.getSetCookie())
      cookies.set(cookie.split("=")[0], cookie.split(";")[0]);
    const text = await reply.text();
    return {
      status: reply.status,
      headers: reply.headers,
      text,
      key: /name="key" value="(.+?)"/.exec(text)?.[1],
    };
  };
  return Object.assign(visit, { cookies });
}

/** `ibac serve` with no provider. `home` is the console's first page. */
export async function localConsole(db, flags = [], options = {}) {
  const service = await startService([...(db ? ["--db", db] : []), ...flags], options);
  return { ...service, home: new URL("./", service.link).href };
}

export const viewForm = (key, sql, more = {}) => ({
  key,
  "first.user": "ann",
  "second.user": "bob",
  sql,
  ...more,
});

/** What a page says, without its markup. */
export const plainText = (html) =>
  html
    .replace(/<\/(p|li|tr|t[dh]|h\d|dd|dt|div)>/g, " ")
    .replace(/<[^>]*>/g, "")
    .replaceAll("&quot;", '"')
    .replace(/\s+/g, " ");

export async function logged(store, event) {
  const { rows } = await store.root(
    `SELECT entry FROM (SELECT entry FROM ibac_private.audit UNION ALL SELECT entry FROM ibac_private.audit_inbox) e
     WHERE entry ->> 'event' = $1 ORDER BY entry ->> 'time'`,
    [event],
  );
  return rows.map(({ entry }) => entry);
}
