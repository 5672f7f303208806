// flow's folder in the user's cache, for files that Deno must be given and that belong in no project.
import { dirname } from "@std/path";

const KEPT_FOR_MS = 30 * 24 * 3600_000;

function home(): string {
  const [deno, cache, user] = ["DENO_DIR", "XDG_CACHE_HOME", "HOME"].map((name) => Deno.env.get(name));
  return `${[deno, cache, user && `${user}/.cache`].find((path) => path?.startsWith("/")) ?? "/dev/null"}/flow`;
}

/** Short and quick. It only names a folder; what the folder was made for is compared in full. */
function nameFor(key: string): string {
  let hash = 0xcbf29ce484222325n;
  for (const letter of key) hash = BigInt.asUintN(64, (hash ^ BigInt(letter.codePointAt(0)!)) * 0x100000001b3n);
  return hash.toString(36);
}

function removeUnused(parent: string): void {
  for (const { name } of Deno.readDirSync(parent)) {
    try {
      if (Date.now() - Deno.statSync(`${parent}/${name}`).mtime!.getTime() < KEPT_FOR_MS) continue;
      Deno.removeSync(`${parent}/${name}`, { recursive: true });
    } catch {
      // Another flow is doing the same.
    }
  }
}

/** The folder for `key`. Without a cache that can be written, it is a new temporary one that only this user can enter. */
export function cacheFolder(key: string): string {
  const folder = `${home()}/${nameFor(key)}`;
  try {
    Deno.utimeSync(folder, new Date(), new Date());
    return Deno.realPathSync(folder);
  } catch {
    // Made below.
  }
  try {
    Deno.mkdirSync(folder, { recursive: true, mode: 0o700 });
    Deno.utimeSync(folder, new Date(), new Date());
    removeUnused(dirname(folder));
    return Deno.realPathSync(folder);
  } catch {
    return Deno.realPathSync(Deno.makeTempDirSync({ prefix: "flow-" }));
  }
}

/** Another flow sees the old content or the new, never a part. */
export function writeWhole(path: string, content: string | Uint8Array): void {
  const part = `${path}.${Deno.pid}`;
  Deno.writeFileSync(part, typeof content === "string" ? new TextEncoder().encode(content) : content);
  Deno.renameSync(part, path);
}
