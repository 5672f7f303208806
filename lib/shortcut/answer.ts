// Answers a run with nothing to do from a stored list, before flow proper or the buildfile is loaded.
// cli.js holds its own copy of all that this imports, so it is kept small.
import { realFileSystem } from "../disk/disk.ts";
import { formatMillis } from "../report/style.ts";
import { Fingerprint } from "../store/fingerprint.ts";
import { CACHE_FOLDER, LISTS_FOLDER } from "../store/names.ts";
import { decodeList, isAsInRow, ITSELF, type List, ROW } from "./list.ts";

/** What the full run is told where the list could not answer. */
export interface Handover {
  /** The folder from which the list was looked for, and the list's name. */
  readonly folder: string;
  readonly name: string;
  /** The variables that this process has asked for. It grows as the run goes on. */
  readonly variables: Set<string>;
  /** How often all variables were asked for at once. */
  readonly listings: number;
  fingerprint(variables: readonly string[] | undefined): number;
  /** The old list, if all that its buildfile read still holds, with a 1 for each row that does not. */
  sweep?: { readonly list: List; readonly changed: Uint8Array; readonly file: string; readonly identity: string };
}

const HANDOVER = Symbol.for("flow.handover");

export function handover(): Handover | undefined {
  return Reflect.get(globalThis, HANDOVER);
}

/** flow and the runtime read these, in ways that are not followed one by one. */
const ALWAYS_COUNTED = /^(FLOW_|DENO_|NODE_|NPM_CONFIG_|LC_|(LANG|TZ|NO_COLOR|HOME|USER|TMPDIR)$)/i;
const NEVER_COUNTED = /^(FLOW_(RUN_IDS|STEP_ID|RESTARTED)|DENO_AUDIT_PERMISSIONS|_)$/;

/** Tells a file from any that was in its place before. */
export function identityOf(path: string | URL): string {
  const { ino, size, mtime, ctime } = Deno.statSync(path);
  return `${ino} ${size} ${mtime?.getTime()} ${ctime?.getTime()}`;
}

function makeHandover(folder: string, program: string | URL) {
  const given = Deno.env.toObject();
  const name = new Fingerprint().text(JSON.stringify([Deno.cwd(), folder, Deno.args])).finish().toString(36);
  const circumstances = JSON.stringify([
    [name, identityOf(program), Deno.version, Deno.uid(), navigator.hardwareConcurrency],
    // The run's dates are yesterday's by default.
    [Deno.stdout.isTerminal(), Deno.stderr.isTerminal(), new Date().getDate(), Math.floor(Date.now() / 86_400_000)],
  ]);
  const fingerprint = (variables: readonly string[] | undefined) => {
    const counted = Object.keys(given).filter((name) => !variables || ALWAYS_COUNTED.test(name));
    const names = [...new Set([...counted, ...variables ?? []])].filter((name) => !NEVER_COUNTED.test(name)).sort();
    return new Fingerprint().text(circumstances).text(JSON.stringify(names.map((name) => [name, given[name]])))
      .finish();
  };
  return { folder, name, variables: new Set<string>(), listings: 0, fingerprint };
}

function followVariables(state: { variables: Set<string>; listings: number }): void {
  const { get, has, toObject } = Deno.env;
  Deno.env.get = (name) => (state.variables.add(name), get(name));
  Deno.env.has = (name) => (state.variables.add(name), has(name));
  Deno.env.toObject = () => (state.listings++, toObject());
}

function findRoot(folder: string, name: string): string | undefined {
  for (const root = folder.split("/"); root.length > 0; root.pop()) {
    try {
      Deno.lstatSync(`${root.join("/")}/${CACHE_FOLDER}/${LISTS_FOLDER}/${name}`);
      return root.join("/") || "/";
    } catch {
      // It may be further up.
    }
  }
}

/** A 1 for each row that has changed. Undefined once one that the graph rests on has, or with `stopsEarly`, any. */
function sweep(root: string, { head, paths, rows }: List, stopsEarly: boolean): Uint8Array | undefined {
  const system = realFileSystem(root);
  const changed = new Uint8Array(paths.length);
  let row = 0;
  const list = () => system.list(paths[row]!);
  for (; row < paths.length; row++) {
    if (isAsInRow(rows, row * ROW, system.stat(paths[row]!, rows[row * ROW] !== ITSELF), list)) continue;
    if (row < head.loadRows || head.grows || stopsEarly) return undefined;
    changed[row] = 1;
  }
  return changed;
}

function print({ printed }: List["head"], millis: number): void {
  const text = { stdout: "", stderr: "" };
  for (const [stream, part] of printed) text[stream] += part === 0 ? Math.round(millis) : part ?? formatMillis(millis);
  for (const stream of ["stdout", "stderr"] as const) {
    for (let bytes = new TextEncoder().encode(text[stream]); bytes.length > 0;) {
      try {
        bytes = bytes.subarray(Deno[stream].writeSync(bytes));
      } catch (error) {
        if (!(error instanceof Deno.errors.WouldBlock)) break; // The reader has gone.
      }
    }
  }
}

function consult(state: Handover, willRestart: boolean): boolean {
  const start = performance.now();
  const root = findRoot(state.folder, state.name);
  if (root === undefined) return false;
  // While another run is at work, the full run waits for its turn.
  using lock = Deno.openSync(`${root}/${CACHE_FOLDER}/lock`, { write: true });
  if (!lock.tryLockSync(true)) return false;
  const file = `${root}/${CACHE_FOLDER}/${LISTS_FOLDER}/${state.name}`;
  const list = decodeList(Deno.readFileSync(file));
  if (!list || list.head.fingerprint !== state.fingerprint(list.head.variables)) return false;
  const changed = sweep(root, list, willRestart);
  if (changed && !changed.includes(1)) return print(list.head, performance.now() - start), true;
  if (changed) state.sweep = { list, changed, file, identity: identityOf(file) };
  return false;
}

/**
 * True if the run is over. `folder` is a guess at where the buildfile is looked for, and `program` is flow's own file.
 * With `willRestart`, what a sweep finds would be lost with this process.
 */
export function answer(folder: string, program: string | URL, willRestart: boolean): boolean {
  if (Deno.env.get("FLOW_SHORTCUT") === "off") return false;
  try {
    const state = makeHandover(folder, program);
    try {
      if (consult(state, willRestart)) return true;
    } catch {
      // The full run needs no list.
    }
    followVariables(state);
    Reflect.set(globalThis, HANDOVER, state);
  } catch {
    // The working folder is gone, which the full run reports.
  }
  return false;
}
