// Reads small files. A build reads tens of thousands, and Deno's own way takes twice the time.

const O_NOATIME = 0o1000000;
const O_CLOEXEC = 0o2000000;
const O_NONBLOCK = 0o4000;
const LONGEST = 16 * 1024;

function openLibc() {
  try {
    if (Deno.build.os !== "linux" || Deno.permissions.querySync({ name: "ffi" }).state !== "granted") return null;
    return Deno.dlopen("libc.so.6", {
      open: { parameters: ["buffer", "i32"], result: "i32" },
      read: { parameters: ["i32", "buffer", "u32"], result: "i32" },
      close: { parameters: ["i32"], result: "i32" },
    }).symbols;
  } catch {
    return null; // Another libc.
  }
}

let libc: ReturnType<typeof openLibc> | undefined;
const [name, content] = [new Uint8Array(LONGEST), new Uint8Array(LONGEST + 1)];
const encoder = new TextEncoder();

/** `size` is what the file's stat data says. Whenever anything is not as expected, Deno reads it, and names the fault. */
export function readFile(path: string, size: number): Uint8Array<ArrayBuffer> {
  if (libc === undefined) libc = openLibc();
  if (libc && size > 0 && size <= LONGEST && path.length < LONGEST / 4) {
    name[encoder.encodeInto(path, name).written] = 0;
    // Noting the time of access would cost a write to the disk. Only the file's owner may ask to do without.
    const file = libc.open(name, O_NOATIME | O_CLOEXEC | O_NONBLOCK);
    const length = file < 0 ? -1 : libc.read(file, content, size + 1);
    if (file >= 0) libc.close(file);
    if (length === size) return content.slice(0, size);
  }
  return Deno.readFileSync(path);
}
