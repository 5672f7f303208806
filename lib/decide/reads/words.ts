// The files that the text of a command points to. This needs no observing, so it holds on every platform.
import type { Disk } from "../../disk/disk.ts";
import type { Node } from "../../graph/node.ts";
import { splitScript } from "../../shell/split.ts";
import { canonical, isOutside } from "../../util/paths.ts";
import { holdsSecret } from "../../util/secrets.ts";
import { findProgram, variableOf } from "../variables.ts";
import { packageFilesOf, scriptsOf } from "./packages.ts";
import { inRepository } from "./repository.ts";

const ENTERING = new Set(["cd", "pushd", "-C", "--directory", "--prefix", "--cwd", "--dir", "-w", "--workspace"]);
const SUBSTITUTION = /\$\(([^()]*)\)|`([^`]*)`/g;

export class Words {
  /** The paths in the project that its words may stand for, there or not. */
  readonly paths = new Set<string>();
  /** The folders that it is or may be in. A `cd` may have ended with its subshell, so all of them stay. */
  readonly folders: string[];
  readonly #scripts = new Set<string>();

  /** What `isLeftOut` is not among the `paths`. */
  constructor(readonly disk: Disk, readonly node: Node, script: string, readonly isLeftOut: (path: string) => boolean) {
    this.folders = [node.command!.cwd];
    this.#addScript(script, this.folders);
  }

  #add(paths: readonly string[]): void {
    for (const path of paths) {
      const name = isOutside(path) ? inRepository(this.disk.root, path) : path;
      if (name && !this.isLeftOut(name)) this.paths.add(name);
    }
  }

  #pathsOf(word: string, folders: readonly string[]): string[] {
    if (word === "" || word.length > 1024 || /[\n\0]/.test(word) || holdsSecret(word)) return [];
    const { root } = this.disk;
    return folders.map((folder) => canonical(root, word[0] === "/" || folder === "." ? word : `${folder}/${word}`));
  }

  #addScript(script: string, folders: string[]): void {
    const inner = Array.from(script.matchAll(SUBSTITUTION), (match) => match[1] ?? match[2]!);
    for (const text of [script, ...inner]) {
      for (const words of splitScript(text, (name) => variableOf(this.node, name), true)) {
        this.#addCommand(words, folders);
      }
    }
  }

  #addCommand(words: readonly string[], folders: string[]): void {
    const { disk } = this;
    // `--config=a.json`, `CONFIG=a.json` and `@arguments.txt`.
    const parts = words.flatMap((word) =>
      /^@|^[\w-]+=/.test(word) ? [word, ...word.split(/^@|=(.*)/s).filter(Boolean)] : word
    );
    parts.forEach((word, at) => {
      const paths = word[0] === "-" ? [] : this.#pathsOf(word, folders);
      if (ENTERING.has(parts[at - 1]!)) {
        folders.push(...paths.filter((path) => !folders.includes(path) && kindAt(disk, path) === "folder"));
      }
      // A bare first word is looked for on PATH.
      if (at > 0 || word.includes("/")) this.#add(paths);
    });
    const start = words.findIndex((word) => !/^\w+=/.test(word));
    const scripts = start < 0 ? undefined : scriptsOf(disk, words.slice(start), folders);
    this.#add(scripts?.files ?? []);
    for (const [script, folder] of scripts?.named ?? []) {
      if (this.#scripts.size < this.#scripts.add(`${folder} ${script}`).size) this.#addScript(script, [folder]);
    }
    if (disk.stat("node_modules") || folders.some((folder) => folder !== ".")) this.#addPackages(words, folders);
  }

  /** Any word may be a program, behind `npx`, `timeout 5` or `node`. */
  #addPackages(words: readonly string[], folders: readonly string[]): void {
    for (const word of words.slice(0, 8)) {
      const programs = /^\w[\w.-]*$/.test(word)
        ? [findProgram(this.disk, this.node, word) ?? "", ...this.#pathsOf(`node_modules/.bin/${word}`, folders)]
        : this.#pathsOf(word, folders);
      const program = programs.find((path) => path.includes("node_modules/") && kindAt(this.disk, path) === "file");
      if (program) this.#add([program, ...packageFilesOf(this.disk, program)]);
    }
  }
}

/** A word may be anything, such as a name that is too long. */
export function kindAt(disk: Disk, path: string): string | undefined {
  try {
    return disk.follow(path)?.kind;
  } catch {
    return undefined;
  }
}
