/** A command, or a module, for each optional peer. */
export const PEER_USES = [
  "mcp --as bob",
  "serve --issuer http://ADDRESS --client assistant --port 0",
  "redis logins --db redis://admin:test@ADDRESS",
  "mariadb apply --db mariadb://admin:test@ADDRESS/app",
  "nats apply --servers nats://ADDRESS --reload true",
  "directory sync",
  "load html --table pages --marking Public",
  "load pdf --table pages --marking Public",
  "index records --embedder local --embedder-process assistant",
  'import "ibac/langchain"',
];

/** What those commands read. */
export function peerFiles(address) {
  return {
    "html/page.html": "<p>Tide tables</p>",
    "pdf/page.pdf": "%PDF-1.4\n",
    "ibac.directory.yaml": `version: 1
url: ldap://${address}
bind: cn=ibac,dc=example,dc=com
users: { base: "dc=example,dc=com", filter: (objectClass=person), name: uid }
groups: { "cn=hr,dc=example,dc=com": [recruiter] }
`,
  };
}
