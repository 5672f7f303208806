// The file in which the tracer notes what a command touches: a line of JSON each time that it learns something. A later
// line about a path replaces an earlier one. A write is noted before its process goes on, so it outlasts a crash of flow.
import { encode, writeAll } from "../../util/bytes.ts";
import type { Access, Kind, Observation } from "./observation.ts";

type Line =
  | [is: "path", path: string, before: Kind, uses: number, write: Access["write"] | null]
  | [is: "program", path: string]
  | [is: "server"];

export const [READ, LOOKED_UP, LISTED] = [1, 2, 4];

interface Entry {
  readonly before: Kind;
  uses: number;
  write: Access["write"];
}

export class Journal {
  readonly #file: Deno.FsFile;
  readonly #entries = new Map<string, Entry>();
  readonly #noted = new Set<string>();
  #pending = "";
  #isClosed = false;

  constructor(path: string) {
    this.#file = Deno.openSync(path, { create: true, append: true });
  }

  #entryOf(path: string, before: Kind): Entry {
    let entry = this.#entries.get(path);
    if (!entry) this.#entries.set(path, entry = { before, uses: 0, write: undefined });
    return entry;
  }

  #add(line: Line): void {
    if (!this.#isClosed) this.#pending += `${JSON.stringify(line)}\n`;
  }

  /** `found` is what is at the path now. */
  use(path: string, found: Kind, use: number): void {
    const entry = this.#entryOf(path, found);
    // What is read after an edit is still partly what was there before.
    const isOwn = entry.write !== undefined && entry.write !== "edit" && use !== LISTED;
    if (isOwn || entry.uses & use) return;
    this.#add(["path", path, entry.before, entry.uses |= use, entry.write]);
  }

  /** `found` is what was at the path just before. */
  write(path: string, found: Kind, how: NonNullable<Access["write"]>): void {
    const entry = this.#entryOf(path, found);
    const keepsOld = how === "edit" && found !== "absent" && entry.write !== "replace";
    const write = how === "remove" ? how : keepsOld || entry.uses & READ ? "edit" : "replace";
    if (entry.write !== write) this.#add(["path", path, entry.before, entry.uses, entry.write = write]);
  }

  note(line: Exclude<Line, { 0: "path" }>): void {
    if (this.#noted.has(String(line))) return;
    this.#noted.add(String(line));
    this.#add(line);
  }

  flush(): void {
    const text = this.#pending;
    this.#pending = "";
    if (text) writeAll(this.#file, encode(text));
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    try {
      this.flush();
    } finally {
      this.#file.close();
    }
  }
}

/** What a journal tells, also one that was cut short. Throws if there is none. */
export function readJournal(path: string): Observation {
  const accesses = new Map<string, Access>();
  const programs: string[] = [];
  let usedServer = false;
  for (const text of Deno.readTextFileSync(path).split("\n").slice(0, -1)) {
    let line: Line;
    try {
      line = JSON.parse(text);
    } catch {
      break; // The machine went down.
    }
    if (line[0] === "server") usedServer = true;
    else if (line[0] === "program") programs.push(line[1]);
    else {
      const [, path, before, uses, write] = line;
      accesses.set(path, {
        before,
        isRead: (uses & READ) > 0,
        isLookedUp: (uses & LOOKED_UP) > 0,
        isListed: (uses & LISTED) > 0,
        write: write ?? undefined,
      });
    }
  }
  return { accesses, programs, usedServer };
}
