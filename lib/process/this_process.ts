// What Deno has no call for: replacing this process with another program, and raising its limit on open files.

const IS_MAC = Deno.build.os === "darwin";
const LIBC = IS_MAC ? "libSystem.B.dylib" : "libc.so.6";
const RLIMIT_NOFILE = IS_MAC ? 8 : 7;
/** macOS says that there is no hard limit, and refuses more than this. */
const MAC_OPEN_MAX = 10240n;

/** The program keeps this process's id, streams and inherited descriptors, so signals and a jobserver still reach it. */
export function replaceProcess(command: readonly string[]): never {
  const { symbols } = Deno.dlopen(LIBC, { execvp: { parameters: ["buffer", "buffer"], result: "i32" } });
  const words = command.map((word) => new Uint8Array(new TextEncoder().encode(`${word}\0`)));
  const addresses = words.map((word) => Deno.UnsafePointer.value(Deno.UnsafePointer.of(word)));
  symbols.execvp(words[0]!, new BigUint64Array([...addresses, 0n]));
  throw new Error(`${new TextDecoder().decode(words[0]!.subarray(0, -1))} cannot be started`);
}

/** `deno run` does this by itself, and a compiled binary does not. */
export function raiseOpenFileLimit(): void {
  const call = { parameters: ["i32", "buffer"], result: "i32" } as const;
  const { symbols } = Deno.dlopen(LIBC, { getrlimit: call, setrlimit: call });
  const limits = new BigUint64Array(2);
  if (symbols.getrlimit(RLIMIT_NOFILE, limits) !== 0) return;
  const [soft, hard] = [limits[0]!, limits[1]!];
  limits[0] = IS_MAC && hard > MAC_OPEN_MAX ? MAC_OPEN_MAX : hard;
  if (limits[0] > soft) symbols.setrlimit(RLIMIT_NOFILE, limits);
}
