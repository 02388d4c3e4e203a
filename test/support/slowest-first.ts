import { BaseSequencer } from "vitest/node";

/** Short files that take long. The rest go by size, or by their last time where that is known. */
const SLOW = [
  "faults/",
  "docs/samples",
  "examples/frus",
  "conformance/",
  "server/",
  "postgres/embedded",
  "postgres/search/",
  "policy/real-clearances",
  "examples/demo",
  "postgres/doctor/",
  "cli/",
  "examples/revocation",
  "redis/cluster",
  "report/page",
  "lattice/encodings",
];

function rank({ moduleId }) {
  const place = SLOW.findIndex((part) => moduleId.slice(moduleId.lastIndexOf("/test/")).includes(`/${part}`));
  return place === -1 ? SLOW.length : place;
}

/** A slow file that starts last would leave the other workers idle. */
export class SlowestFirst extends BaseSequencer {
  override async sort(files) {
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}
