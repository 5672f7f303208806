// What flow/sql needs of flow beyond the public API. None of this is promised to users.
import { Setting } from "../graph/config.ts";
import { linkOf } from "../graph/links.ts";
import { userFrames } from "../util/places.ts";
import { program } from "./program.ts";

export { labelled } from "../runners/guard.ts";
export { extensions } from "../runners/extensions.ts";
export { insideOf } from "../runners/inside.ts";
export type { Fact } from "../store/result.ts";
export { decodeText } from "../util/text_files.ts";

/** The `file:line` that called the function in which `site` was made, if that is the user's code. */
export function callerOf(site: Error): string | undefined {
  const [title, _own, caller] = (site.stack ?? "").split("\n");
  return userFrames(Object.assign(new Error(), { stack: `${title}\n${caller}` }))[0]?.place;
}

/** What a graph's builder returned, through any graphs around it. Any other value is given back. */
export function resultOf(value: unknown): unknown {
  const link = linkOf(value);
  return link?.kind === "scope" && linkOf(link.result) !== link ? resultOf(link.result) : value;
}

/** Says that a step only adds to a resource that it writes, so that it may itself come after one of its readers. */
export function onlyAddsTo(step: object, resource: string): void {
  const link = linkOf(step);
  if (link?.kind === "node") link.policy = { ...link.policy, addsTo: resource };
}

/** A connection's `url`, however that key is spelt. */
export interface ConnectionUrl {
  readonly connection: string;
  readonly key: string;
  readonly text: string;
  /** Where it was set, for messages. */
  readonly origin: string | undefined;
}

/** The connections that have a URL, and the name of the default one. */
export function connectionUrls(): { urls: ConnectionUrl[]; chosen: string | undefined } {
  const { connections, defaultConnection } = program.host.environment;
  const urls = Object.entries(connections).flatMap(([connection, settings]) =>
    Object.entries(settings).filter(([key]) => key.toLowerCase() === "url").map(([key, value]) =>
      value instanceof Setting
        ? { connection, key, text: value.text, origin: value.origin }
        : { connection, key, text: String(value), origin: undefined }
    )
  );
  return { urls, chosen: defaultConnection };
}
