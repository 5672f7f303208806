// All that flow and the buildfile ask of the system while the graph is made, and what rules a shortcut out.
import { fromFileUrl, resolve } from "@std/path";
import { type FileSystem, onEveryDisk, realFileSystem } from "../disk/disk.ts";
import type { Environment } from "../decide/environment.ts";
import { filesDecidingImports } from "../imports/deciding_files.ts";
import { CODE_FILE, Scan } from "../imports/scan.ts";
import { recordEffects } from "../process/observe/effects.ts";
import { onEveryCall, recordInto } from "../process/observe/hooks.ts";
import { pathOf, Recording } from "../process/observe/recording.ts";
import { UNREAL, type Use } from "../process/observe/touches.ts";
import { timesWarned } from "../report/streams.ts";
import { CACHE_FOLDER } from "../store/names.ts";
import { ancestorsOf } from "../util/paths.ts";
import { displayPath, isOwnCode } from "../util/places.ts";
import { EXACT, FOLDER, FOLLOWED, ITSELF, LISTED, OTHER, rowOf } from "./list.ts";

/** Ways to the world outside that no hook sees. Code that so much as names one gets no shortcut. */
const UNSEEN = new RegExp(
  [
    /["'](?:node:)?(?:net|https?|http2|dgram|dns|tls|sqlite|worker_threads|cluster|readline|perf_hooks)["'/]/,
    /\b(?:performance\.(?:now|timeOrigin)|hrtime|uptime|random(?:Bytes|Int|Fill)|generateKey|(?<!new )Date\(\))/,
    /\b(?:Deno|process)\.(?:dlopen|stdin|p?pid|hostname|consoleSize|loadavg|openKv|systemMemoryInfo|networkInterfaces)\b/,
    /\b(?:hostname|userInfo|freemem|loadavg|networkInterfaces|prompt|confirm|umask)\(|\bread(?:Sync)?\(0,|\bnew (?:Worker|WebSocket)\b/,
    /\b(?:require\.resolve\b|import\.meta\.resolve\b(?!\(["'`]\.\.?\/))/,
    /(?<!\brequire\s*=\s*[\w.]*)\bcreateRequire(?=\((?![^)]*\)\(["']))/,
    /\b(?:loadEnvFile|DateTimeFormat|localStorage|addEventListener|import \{[^}]*\brandomUUID)\b/,
  ].map(({ source }) => source).join("|"),
);

const WAYS = {
  readFileSync: FOLLOWED,
  readTextFileSync: FOLLOWED,
  statSync: FOLLOWED,
  lstatSync: ITSELF,
  realPathSync: FOLLOWED,
  readDirSync: LISTED,
};

/** A deno.json is read even earlier, by the flow that starts this one. */
const BEFORE_THE_TRACE_MS = 1000;

/** A name that is computed may lead to data, of which V8 tells nothing, or to a file that is not there yet. */
const COMPUTED_IMPORT = /(?<![.\w])(?:import|require)\s*\((?!\s*(?:(["'])[^"'\n]*\1\s*[,)]|\)))/;
/** Where a name that is no path would lead, had its file been there, only the runtime knows. */
const OPTIONAL_IMPORT = /\b(?:import|require)\s*\(\s*["'](?!node:|\.)/;
const DATA_IMPORT = /\bwith\s*:?\s*\{\s*["']?type\b/;

/** The scan of the project's own modules has followed their imports of data. */
function obstacleIn(source: string, isScanned: boolean): string | undefined {
  const code = source.replace(/^\s*(?:\/\/|\/?\*).*$/gm, (line) => line.includes("*/") ? line : "");
  if (COMPUTED_IMPORT.test(code)) return "imports a module by a computed name";
  if (!isScanned && DATA_IMPORT.test(code)) return "imports data";
  if (isScanned && /\bcatch\b/.test(code) && OPTIONAL_IMPORT.test(code)) return "may go on after an import has failed";
  const [name] = UNSEEN.exec(code) ?? [];
  return name && `may use ${name.replace(/^import.*\s|^["']|["'/(]$/gs, "")}`;
}

/** Standard input, or a name under /dev, /proc or /sys: stat data says nothing of what reading those gives. */
function isDevice(given: unknown): boolean {
  if (!given) return given === 0;
  return given !== "/dev/null" && UNREAL.test(String(given).replace("file://", ""));
}

/** The files of all scripts that V8 has loaded, and of all that was required. */
async function loadedFiles(): Promise<string[]> {
  const session = new (await import("node:inspector")).Session();
  const urls: string[] = [];
  session.connect();
  session.on("Debugger.scriptParsed", ({ params: { url } }) => urls.push(url));
  await new Promise((resolve) => session.post("Debugger.enable", resolve));
  session.disconnect();
  const required = Object.keys(process.getBuiltinModule("node:module").createRequire("/").cache);
  const scripts = urls.filter((url) => url.startsWith("file:") && !isOwnCode(url) && url !== Deno.mainModule);
  return [...scripts.map((url) => fromFileUrl(url)), ...required];
}

export class LoadTrace {
  /** By the way and the absolute path. */
  readonly rows = new Map<string, number[]>();
  readonly #system: FileSystem = realFileSystem("/");
  readonly #recording: Recording;
  readonly #printed = timesWarned();
  #endEffects = recordEffects();
  readonly #startedAt = Date.now();
  readonly #start = performance.now();
  #isOn = true;
  /** Once the buildfile is loaded, a file that is first looked at may have changed since it was read. */
  #moment: number | undefined;
  #effect: string | undefined;

  constructor() {
    const noteUse = this.#noteUse.bind(this);
    this.#recording = new class extends Recording {
      override use(given: unknown, use: Use): void {
        noteUse(given, use);
        super.use(given, use);
      }
    }();
    recordInto(() => this.#isOn ? this.#recording : undefined);
    // flow's own reads: flow.yaml, deno.json, modules, `.env` files, globs, and the search for the buildfile.
    for (const [name, way] of Object.entries(WAYS)) {
      onEveryCall(name, (path) => this.#isOn && this.#note(pathOf(path), way));
    }
    onEveryDisk((root, path, follows) => this.#isOn && this.#note(resolve(root, path), follows ? FOLLOWED : ITSELF));
  }

  /** What users' code does with a file. */
  #noteUse(given: unknown, use: Use): void {
    const path = pathOf(given);
    for (const way of [ITSELF, use === "isListed" ? LISTED : EXACT]) this.#note(path, way);
    // The code may be asking where the path really leads.
    if (path && use === "isLookedUp") { for (const folder of ancestorsOf(path)) this.#note(folder, ITSELF); }
    const isStream = path ? use === "isRead" && this.rows.get(EXACT + path)?.[1] === OTHER : isDevice(given);
    if (isStream) this.#effect ??= `reads ${given === 0 ? "standard input" : given}`;
  }

  #note(path: string | undefined, way: number): void {
    if (path === undefined || !this.#isOn || this.rows.has(way + path) || path.includes(`/${CACHE_FOLDER}`)) return;
    this.#isOn = false;
    try {
      const [moment, stat] = [
        this.#moment ?? this.#startedAt + performance.now() - this.#start,
        this.#system.stat(path, way !== ITSELF),
      ];
      this.rows.set(way + path, rowOf(way, stat, moment, way === LISTED ? this.#system.list(path) : undefined));
    } catch {
      this.#effect ??= `cannot look at ${path}`;
    } finally {
      this.#isOn = true;
    }
  }

  /** Whether any code has gone through all variables. */
  get hasListedVariables(): boolean {
    return this.#recording.hasListedVariables || this.#recording.hasPackageListedVariables;
  }

  /** The variables that it has picked from a copy of them all. */
  get variables(): Iterable<string> {
    return this.#recording.variables.keys();
  }

  stop(): void {
    if (!this.#isOn) return;
    this.#isOn = false;
    const writes = this.#recording.accesses.values().some(({ write }) => write);
    const effect = this.#endEffects() ?? (writes ? "writes a file" : timesWarned() > this.#printed ? "prints" : "");
    this.#effect ??= effect || undefined;
  }

  resume(): void {
    [this.#isOn, this.#endEffects] = [true, recordEffects()];
  }

  /** Adds the modules that the buildfile has loaded. Gives what it does that rules a shortcut out, if anything. */
  async finish({ root, modules }: Pick<Environment, "root" | "modules">): Promise<string | undefined> {
    this.stop();
    if (this.#effect) return `${this.#effect} while it loads`;
    [this.#isOn, this.#moment] = [true, this.#startedAt - BEFORE_THE_TRACE_MS];
    try {
      const deciding = new Set(filesDecidingImports(root));
      const scan = new Scan(modules).addDependencies();
      const sources = new Map(scan.sources);
      for (const path of scan.packages.size > 0 || scan.hasComputedImport ? await loadedFiles() : []) {
        sources.set(path, Deno.readTextFileSync(path));
        // They say where names lead.
        for (const folder of ancestorsOf(path)) deciding.add(`${folder}/package.json`).add(`${folder}/node_modules`);
      }
      for (const path of deciding) {
        this.#note(path, FOLLOWED);
        if (this.rows.get(FOLLOWED + path)?.[1] === FOLDER) this.#note(path, LISTED);
      }
      for (const [path, source] of sources) {
        const obstacle = CODE_FILE.test(path) && obstacleIn(source, scan.sources.has(path));
        if (obstacle) return `${obstacle} in ${displayPath(`file://${path}`)}`;
      }
    } catch {
      return "imports modules that flow cannot list";
    } finally {
      this.#isOn = false;
    }
  }
}
