// Pseudo-terminals, through the C library. Compilers colour their messages only for one of these.
import { encode } from "../util/bytes.ts";

// Linux's values, alike on x64 and arm64.
const READ_WRITE = 0o2, NOT_CONTROLLING = 0o400, CLOSE_ON_EXEC = 0o2000000;
const SET_SIZE = 0x5414n;
const TERMIOS_WORDS = 16, OUTPUT_FLAGS = 1, LOCAL_FLAGS = 3;
const BY_LINES = 0o2, ECHOES = 0o10;

const SYMBOLS = {
  open: { parameters: ["buffer", "i32"], result: "i32" },
  close: { parameters: ["i32"], result: "i32" },
  unlockpt: { parameters: ["i32"], result: "i32" },
  ptsname: { parameters: ["i32"], result: "pointer" },
  ioctl: { parameters: ["i32", "u64", "buffer"], result: "i32" },
  tcgetattr: { parameters: ["i32", "buffer"], result: "i32" },
  tcsetattr: { parameters: ["i32", "i32", "buffer"], result: "i32" },
} as const;

let library: Deno.DynamicLibrary<typeof SYMBOLS>["symbols"] | null | undefined;

function libc() {
  try {
    return library ??= library === null || Deno.build.os !== "linux" ? null : Deno.dlopen("libc.so.6", SYMBOLS).symbols;
  } catch {
    return library = null;
  }
}

export interface Pty {
  /** The end that a command writes to, as a descriptor and as a file. */
  readonly descriptor: number;
  readonly path: string;
  /** Passes on what is written. Settles once every writer has closed it. */
  read(onBytes: (bytes: Uint8Array) => void): Promise<void>;
  /** Closes flow's own copy of the writing end. */
  closeWriter(): void;
  /** Stops reading. */
  close(): void;
}

/** One of the size of flow's own terminal, that passes bytes on unchanged; undefined where none can be had. */
export function openPty(): Pty | undefined {
  const c = libc();
  const open = (path: string) => c!.open(encode(`${path}\0`), READ_WRITE | NOT_CONTROLLING | CLOSE_ON_EXEC);
  const master = c ? open("/dev/ptmx") : -1;
  if (!c || master < 0) return undefined;
  const name = c.unlockpt(master) === 0 ? c.ptsname(master) : null;
  const path = name ? Deno.UnsafePointerView.getCString(name) : "";
  const descriptor = open(path);
  if (descriptor < 0) return void c.close(master);

  const modes = new Uint32Array(TERMIOS_WORDS);
  c.tcgetattr(descriptor, modes);
  modes[OUTPUT_FLAGS] = 0;
  c.tcsetattr(descriptor, 0, modes);
  const { rows, columns } = windowSize();
  c.ioctl(master, SET_SIZE, Uint16Array.of(rows, columns, 0, 0));

  let reader: { destroy(): void } | undefined;
  return {
    descriptor,
    path,
    read: (onBytes) =>
      new Promise((resolve) => {
        // The only reader in Deno that takes no thread. Its end is the error EIO.
        reader = new (process.getBuiltinModule("node:tty").ReadStream)(master)
          .on("data", onBytes).on("error", () => {}).on("close", () => resolve());
      }),
    closeWriter: () => void c.close(descriptor),
    close: () => reader ? reader.destroy() : void c.close(master),
  };
}

/** The size of flow's own terminal, or the usual one if that does not say. */
export function windowSize(): { rows: number; columns: number } {
  try {
    const { rows, columns } = Deno.consoleSize();
    return { rows: rows || 24, columns: columns || 80 };
  } catch {
    return { rows: 24, columns: 80 };
  }
}

/** Whether another program has set the terminal up for itself: to ask for a password, or to fill the screen. */
export function isTerminalTaken(): boolean {
  const modes = new Uint32Array(TERMIOS_WORDS);
  return libc()?.tcgetattr(1, modes) === 0 && (~modes[LOCAL_FLAGS]! & (BY_LINES | ECHOES)) !== 0;
}
