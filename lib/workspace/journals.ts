// Where the tracer notes what a running command touches. After a crash, that tells which files it had written.
import type { Cache } from "../store/cache.ts";

export function journalOf({ folder }: Cache, token: string): string {
  return `${folder}/journal-${token}`;
}

export function removeJournal(path: string): void {
  try {
    Deno.removeSync(path);
  } catch {
    // The command never started.
  }
}
