// The tracer's process: it runs one command at a time for flow. It is a process of its own since waiting for tracees
// blocks, takes every other child too, and must go on for as long as a server that a command has left behind.
import { concat, decode, encode, writeAll } from "../../util/bytes.ts";
import { Journal } from "./journal.ts";
import { cString, libc } from "./libc.ts";
import type { Outcome, Reply, Request } from "./protocol.ts";
import { Forbidden, spawnTraced } from "./spawn.ts";
import { failureOf, Trace } from "./trace.ts";

function* requests(): Generator<Request> {
  const buffer = new Uint8Array(1 << 16);
  let chunks: Uint8Array[] = [];
  for (let length; (length = Deno.stdin.readSync(buffer));) {
    chunks.push(buffer.slice(0, length));
    if (buffer[length - 1] !== 10) continue;
    yield JSON.parse(decode(concat(chunks)));
    chunks = [];
  }
}

function reply({ mark }: Request, what: Reply): void {
  const F_SETFL = 4;
  for (const [stream, descriptor] of [[Deno.stdout, 1], [Deno.stderr, 2]] as const) {
    libc.fcntl(descriptor, F_SETFL, 0); // Node makes its output non-blocking, for all who share it.
    try {
      writeAll(stream, encode(`${mark}${JSON.stringify(what)}\n`));
    } catch {
      // flow has been killed.
    }
    if (what.is === "started") return;
  }
}

/** The variables that JavaScript cannot hold, since they are not UTF-8. */
function foreignVariables(): Uint8Array[] {
  const all = Deno.readFileSync("/proc/self/environ");
  const found = [];
  for (let start = 0, end; (end = all.indexOf(0, start)) >= 0; start = end + 1) {
    if (decode(all.subarray(start, end)).includes("\uFFFD")) found.push(all.subarray(start, end));
  }
  return found;
}

const foreign = foreignVariables();

function findProgram(word: string, searchPath = ""): string | undefined {
  const X_OK = 1;
  if (word.includes("/")) return word;
  return searchPath.split(":").map((folder) => `${folder || "."}/${word}`)
    .find((path) => libc.access(cString(path), X_OK) === 0 && Deno.statSync(path).isFile);
}

function start(request: Request): Trace | Outcome {
  const { argv, cwd, env, terminals } = request;
  let journal;
  try {
    journal = new Journal(request.journal);
  } catch (error) {
    return failureOf(error);
  }
  let trace;
  try {
    Deno.chdir(cwd);
    const program = findProgram(argv[0]!, env.PATH);
    if (program === undefined || argv.some((word) => word.includes("\0"))) return { is: "unstarted" };
    const kept = foreign.filter((entry) => !(decode(entry).split("=")[0]! in env));
    const variables = [...Object.entries(env).map(([name, value]) => `${name}=${value}`), ...kept];
    return trace = new Trace(
      spawnTraced(program, argv, variables, terminals),
      journal,
      () => reply(request, { is: "stopping" }),
    );
  } catch (error) {
    return error instanceof Forbidden ? { is: "forbidden", why: error.message } : { is: "unstarted" };
  } finally {
    if (!trace) journal.close();
    Deno.chdir("/");
  }
}

for (const request of requests()) {
  const trace = start(request);
  if (!(trace instanceof Trace)) {
    reply(request, { is: "ended", outcome: trace, isRetired: false });
    continue;
  }
  reply(request, { is: "started", pid: trace.pid });
  const { outcome, isAlone } = trace.follow();
  reply(request, { is: "ended", outcome, isRetired: !isAlone });
  if (isAlone) continue;
  trace.escort();
  break;
}
Deno.exit(0);
