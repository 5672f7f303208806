import { findFiles } from "../api/globs.ts";
import { program } from "../api/program.ts";
import { Disk } from "../disk/disk.ts";
import { type Scope, walk } from "../graph/scope.ts";
import { covers, mayEnter } from "../util/glob.ts";
import { canonical } from "../util/paths.ts";

/** The `glob()` calls that the graphs were built from. If one would now find other files, the graph is out of date. */
export class BuiltGlobs {
  readonly #calls: { scope: Scope; given: string[]; patterns: string[]; files: readonly string[] }[] = [];

  constructor() {
    walk(program.top, (scope) => {
      for (const [json, files] of scope.kind === "scope" ? scope.globs : []) {
        const given: string[] = JSON.parse(json);
        const patterns = given.filter((text) => text[0] !== "!").map((text) => canonical(program.root, text));
        this.#calls.push({ scope: scope as Scope, given, patterns, files });
      }
    });
  }

  get patterns(): string[] {
    return this.#calls.flatMap(({ patterns }) => patterns);
  }

  #near(path: string, isFolder: boolean) {
    return this.#calls.filter(({ patterns }) =>
      patterns.some((glob) => covers(glob, path) || (isFolder && mayEnter(glob, path)))
    );
  }

  /** Whether a path is near a call, and is not a file that the call has found and that is still there. */
  mayBeAffectedBy(path: string, isFolder: boolean): boolean {
    return this.#near(path, isFolder).some(({ files }) => isFolder || !files.includes(path));
  }

  /** The outermost place with a call that would now find other files. */
  findOutdated(): "module" | "builder" | undefined {
    const disk = new Disk(program.root);
    const outdated = this.#calls.filter(({ given, files }) => findFiles(disk, given).join("\0") !== files.join("\0"));
    return outdated.some(({ scope }) => !scope.caller) ? "module" : outdated.length > 0 ? "builder" : undefined;
  }
}
