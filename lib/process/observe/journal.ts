// The file in which the tracer notes what a command touches: a line of JSON each time that it learns something. A later
// line about a path replaces an earlier one. A write is noted before its process goes on, so it outlasts a crash of flow.
import { encode, writeAll } from "../../util/bytes.ts";
import type { Access, Kind, Observation, Spot } from "./observation.ts";
import { Touches, type Use, type Write } from "./touches.ts";

type Line =
  | [is: "path", path: string, before: Kind, uses: number, write: Write | null, stamp: string | null]
  | [is: "program", path: string]
  | [is: "brought", path: string]
  | [is: "server"];

const [READ, LOOKED_UP, LISTED] = [1, 2, 4];

export class Journal {
  readonly #file: Deno.FsFile;
  readonly #touches = new Touches();
  readonly #noted = new Set<string>();
  #pending = "";
  #isClosed = false;

  constructor(path: string) {
    this.#file = Deno.openSync(path, { create: true, append: true });
  }

  #add(line: Line): void {
    if (!this.#isClosed) this.#pending += `${JSON.stringify(line)}\n`;
  }

  #addAccess(path: string, { before, stamp, isRead, isLookedUp, isListed, write }: Access): void {
    const uses = (isRead ? READ : 0) | (isLookedUp ? LOOKED_UP : 0) | (isListed ? LISTED : 0);
    this.#add(["path", path, before!, uses, write ?? null, stamp ?? null]);
  }

  use(spot: Spot, use: Use): void {
    const access = this.#touches.use(spot, use);
    if (access) this.#addAccess(spot.path, access);
  }

  write(spot: Spot, how: Write): void {
    const access = this.#touches.write(spot, how);
    if (access) this.#addAccess(spot.path, access);
  }

  move(from: Spot, to: Spot): void {
    if (from.kind !== "folder" && this.#touches.move(from.path, to.path)) this.note(["brought", to.path]);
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
  const brought = new Set<string>();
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
    else if (line[0] === "brought") brought.add(line[1]);
    else {
      const [, path, before, uses, write, stamp] = line;
      accesses.set(path, {
        before,
        stamp: stamp ?? undefined,
        isRead: (uses & READ) > 0,
        isLookedUp: (uses & LOOKED_UP) > 0,
        isListed: (uses & LISTED) > 0,
        write: write ?? undefined,
      });
    }
  }
  return { accesses, programs, usedServer, brought };
}
