// What loading the buildfile and building its graphs has used, so that a change to any of it gives a new graph.
// That is more than what a function may have captured (process/observe/loading.ts): it takes in flow's own reads.
import { resolve, toFileUrl } from "@std/path";
import { program } from "../api/program.ts";
import { specOf } from "../api/files.ts";
import { describeCode } from "../decide/code.ts";
import { Disk } from "../disk/disk.ts";
import { type Later, type Scope, walk } from "../graph/scope.ts";
import { filesDecidingImports } from "../imports/deciding_files.ts";
import { recordEffects } from "../process/observe/effects.ts";
import { onEveryCall, recordInto, recordNodeToo } from "../process/observe/hooks.ts";
import { load } from "../process/observe/loading.ts";
import { Recording } from "../process/observe/recording.ts";
import { isNinjaFile } from "../project/buildfile.ts";
import { readSettings, SETTINGS_FILE } from "../project/settings.ts";
import { covers } from "../util/glob.ts";
import { isOwnCode } from "../util/places.ts";
import type { Loaded } from "./channel.ts";
import type { Wish } from "./sources.ts";
import { usesOf } from "./wishes.ts";

/** Each call of `glob()` in some graphs. */
function globWishes(start: Scope, seen?: Set<Scope>): Wish[] {
  const wishes: Wish[] = [];
  walk(start, (scope) => {
    for (const [json, files] of scope.kind === "scope" ? scope.globs : []) {
      const patterns: string[] = JSON.parse(json);
      const excludes = patterns.filter((text) => text[0] === "!").map((text) => specOf(text.slice(1), ".").path);
      for (const { path, isGlob } of patterns.filter((text) => text[0] !== "!").map((text) => specOf(text, "."))) {
        const expected = files.filter((file) => isGlob ? covers(path, file) : file === path);
        wishes.push({ kind: "matches", path, isGlob, excludes, steps: [], expected });
      }
    }
  }, seen);
  return wishes;
}

export class LoadRecord {
  readonly #since = Date.now();
  readonly #recording = new Recording();
  /** Of the builders that `later()` calls during a run. */
  readonly #late = new Recording();
  readonly #effects: () => string | undefined;
  #isOver = false;

  constructor(readonly root: string, readonly buildfile: string) {
    // What flow reads for the buildfile counts here too: flow.yaml, deno.json, modules, `.env` files and SQL templates.
    for (const name of ["readFileSync", "readTextFileSync"] as const) {
      onEveryCall(name, (path) => this.#current?.use(path, "isRead"));
    }
    recordInto(() => this.#current);
    recordNodeToo();
    this.#effects = recordEffects();
  }

  get #current(): Recording | undefined {
    return !this.#isOver ? this.#recording : load.isAtWork ? this.#late : undefined;
  }

  /** What the builders of these have used. */
  usesOfLaters(laters: readonly Later[] = []): Wish[] {
    const seen = new Set<Scope>();
    const globs = laters.flatMap(({ standIn }) => globWishes(standIn.scope, seen));
    return [...globs, ...usesOf(this.#late, this.root).map((use) => ({ ...use, steps: [] }))];
  }

  async finish(): Promise<Pick<Loaded, "since" | "load" | "isRepeatable">> {
    const { root } = this;
    const hasEffects = this.#effects() !== undefined || this.#recording.accesses.values().some(({ write }) => write);
    // This reads every module, also where loading has failed half way.
    const groups = Object.values((await readSettings(root).catch(() => undefined))?.groups ?? {});
    const entries = isNinjaFile(this.buildfile)
      ? []
      : [this.buildfile, ...groups.map(({ module }) => resolve(root, module))];
    await describeCode(new Disk(root), entries.map((path) => toFileUrl(path).href), this.#since).catch(() => {});
    for (const path of [...entries, ...load.ofNinja, `${root}/${SETTINGS_FILE}`]) this.#recording.use(path, "isRead");
    for (const path of filesDecidingImports(root)) {
      for (const use of ["isListed", "isRead"] as const) this.#recording.use(path, use);
    }
    this.#isOver = true;

    const isFlows = (path: string) => isOwnCode(toFileUrl(resolve(root, path)).href);
    const files = usesOf(this.#recording, root).filter(({ path }) => !isFlows(path)).map((use): Wish => {
      const wasRead = use.kind === "file" && this.#recording.accesses.get(resolve(root, use.path))?.isRead;
      return { ...use, steps: [], expected: wasRead ? [use.path] : undefined };
    });
    return {
      since: this.#since,
      load: [...files, ...program.hasHost ? globWishes(program.top) : []],
      isRepeatable: !hasEffects,
    };
  }
}
