// Starts a program under ptrace and the filter.
//
// Between its birth and `exec`, the child must install the filter, and can run no JavaScript. So it runs a chain of
// calls into the C library, each prepared by `makecontext` and linked to the next.
import { filterProgram } from "./calls.ts";
import { addressOf, cString, errno, libc } from "./libc.ts";

type Invocation = [name: string, ...args: (number | bigint)[]];

const [SIGHUP, SIGINT, SIGQUIT, SIGKILL, SIGPIPE, SIGTERM, SIGCHLD] = [1, 2, 3, 9, 13, 15, 17];
const [SIG_DFL, SIG_IGN] = [0n, 1n];

// A signal to the whole process group is for the command. The tracer must see it through to its end.
const dispositions = [SIGHUP, SIGINT, SIGQUIT, SIGTERM].map((signal): Invocation => [
  "signal",
  signal,
  libc.signal(signal, SIG_IGN) === SIG_IGN ? SIG_IGN : SIG_DFL,
]);

const filter = filterProgram();
const filterHeader = new BigUint64Array([BigInt(filter.byteLength / 8), addressOf(filter)]).buffer;

/** Each call of the chain has a `ucontext_t` at the start of its frame, and its stack in the rest. */
const FRAME = 1 << 15;
const CONTEXT = { link: 8, stack: 16, stackSize: 32, signalMask: 296, size: 2048 };
const frames = new DataView(new ArrayBuffer(20 * FRAME));

function functionAt(name: string): bigint {
  return libc.dlsym(0n, cString(name));
}

/** Returns the id of a child that shares this process's memory and makes these calls. */
function startChain(chain: Invocation[]): number {
  const frameAt = (index: number) => addressOf(frames.buffer) + BigInt(index * FRAME);
  chain.forEach(([name, ...args], index) => {
    const set = (field: number, value: bigint) => frames.setBigUint64(index * FRAME + field, value, true);
    libc.getcontext(frameAt(index));
    set(CONTEXT.link, frameAt(index + 1));
    set(CONTEXT.stack, frameAt(index) + BigInt(CONTEXT.size));
    set(CONTEXT.stackSize, BigInt(FRAME - CONTEXT.size));
    set(CONTEXT.signalMask, 0n);
    const [a = 0n, b = 0n, c = 0n, d = 0n, e = 0n] = args.map(BigInt);
    libc.makecontext(frameAt(index), functionAt(name), 5, a, b, c, d, e);
  });
  const CLONE_VM = 0x100;
  return libc.clone(functionAt("setcontext"), frameAt(chain.length + 1), CLONE_VM | SIGCHLD, frameAt(0));
}

/** What the child reads until it has started its program, kept from the garbage collector. */
const inUse: ArrayBuffer[] = [filter];

function keep(buffer: ArrayBuffer): bigint {
  inUse.push(buffer);
  return addressOf(buffer);
}

function keepText(text: string | Uint8Array): bigint {
  const bytes = typeof text === "string" ? new TextEncoder().encode(text) : text;
  const ended = new Uint8Array(bytes.length + 1);
  ended.set(bytes);
  return keep(ended.buffer);
}

function keepList(texts: readonly (string | Uint8Array)[]): bigint {
  return keep(new BigUint64Array([...texts.map(keepText), 0n]).buffer);
}

const PTRACE_SEIZE = 0x4206;
/** Mark the stops after calls; follow fork, vfork and clone; report exec and the filter's stops; die with the tracer. */
const OPTIONS = 0x1n | 0x2n | 0x4n | 0x8n | 0x10n | 0x80n | 0x100000n;

/** Thrown where the system does not let processes be traced. */
export class Forbidden extends Error {}

/** Starts a program in this process's folder and with its output. If `exec` fails, the child exits without it. */
export function spawnTraced(
  program: string,
  argv: readonly string[],
  env: readonly (string | Uint8Array)[],
  terminals: readonly (string | null)[],
): number {
  const [O_CLOEXEC, PR_SET_SECCOMP, PR_SET_NO_NEW_PRIVS, SECCOMP_MODE_FILTER] = [0x80000, 22, 38, 2];
  const [O_RDWR, O_NOCTTY] = [0o2, 0o400];
  inUse.length = 1;
  const gate = new Int32Array(2);
  libc.pipe2(gate, O_CLOEXEC);
  const pid = startChain([
    ["close", gate[1]!],
    ["read", gate[0]!, keepText(" "), 1], // Until it is traced.
    ["close", 0],
    ["open", keepText("/dev/null"), 0],
    ...terminals.flatMap((path, at): Invocation[] =>
      path ? [["close", at + 1], ["open", keepText(path), O_RDWR | O_NOCTTY]] : []
    ),
    ...dispositions,
    ["signal", SIGPIPE, SIG_DFL],
    ["prctl", PR_SET_NO_NEW_PRIVS, 1],
    ["prctl", PR_SET_SECCOMP, SECCOMP_MODE_FILTER, addressOf(filterHeader)],
    ["execve", keepText(program), keepList(argv), keepList(env)],
    ["_exit", 127],
  ]);
  try {
    if (pid < 0) throw new Error(`no process can be started (error ${errno()})`);
    if (libc.ptrace(PTRACE_SEIZE, pid, 0n, OPTIONS) === 0) return pid;
    libc.kill(pid, SIGKILL);
    libc.waitpid(pid, null, 0);
    throw new Forbidden("this system does not allow ptrace");
  } finally {
    for (const end of gate) libc.close(end);
  }
}
