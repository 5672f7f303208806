// Turns the system calls of one command into entries of its journal.
import { type Call, CALLS, X86_64 } from "./calls.ts";
import type { Journal } from "./journal.ts";
import { cString, decodePath, libc, modeOf, readLink, Unobservable } from "./libc.ts";
import type { Kind, Spot } from "./observation.ts";
import { kindOf, type Place, Resolver } from "./resolver.ts";
import { UNREAL, type Use, type Write } from "./touches.ts";
import { readProc, statusOf, type Tracee } from "./tracee.ts";

/** The journals that a thread's doings go to: its command's, and those of the steps of nested flows that it is part of. */
export type Journals = readonly Journal[];

/** What is left to do once a call that changes files has returned. Only then is it known whether it did. */
export type Sequel = (hasFailed: boolean) => void;

const O = { ACCESS: 3, WRONLY: 1, CREAT: 0x40, EXCL: 0x80, TRUNC: 0x200, NOFOLLOW: 0x20000, PATH: 0x200000 };
const AT_SYMLINK_NOFOLLOW = 0x100;
const RENAME_EXCHANGE = 2;
const [AF_UNIX, AF_INET, AF_INET6] = [1, 2, 10];

/** Servers that the C library asks for names or hands its log to. */
const SYSTEM_SOCKETS = /^(?:\/var)?\/run\/(?:nscd|systemd|dbus)\/|^\/dev\/log$/;

function* namesUnder(folder: string, prefix = ""): Generator<[string, Kind]> {
  let entries: Deno.DirEntry[] = [];
  try {
    entries = [...Deno.readDirSync(folder + prefix)];
  } catch {
    // It is gone already.
  }
  for (const { name } of entries) {
    const kind = kindOf(`${folder}${prefix}/${name}`);
    yield [`${prefix}/${name}`, kind];
    if (kind === "folder") yield* namesUnder(folder, `${prefix}/${name}`);
  }
}

/** Under the filter, no program gains rights by being started. */
function gainsRights(tracee: Tracee, path: string): boolean {
  const mode = modeOf(path);
  const [isSetuid, isSetgid] = [(mode & 0o4000) > 0, (mode & 0o2010) === 0o2010];
  if (isSetuid || isSetgid) {
    const { uid, gid } = Deno.statSync(path);
    if (isSetuid && uid !== statusOf(tracee.id, "Uid") || isSetgid && gid !== statusOf(tracee.id, "Gid")) return true;
  }
  const attribute = new TextEncoder().encode("security.capability\0");
  return libc.getxattr(cString(path), attribute, 0n, 0n) > 0 && statusOf(tracee.id, "Uid") !== 0;
}

export class Interpreter {
  /** Whether a program that may not do without io_uring was refused it. */
  hasRefusedRing = false;
  readonly #resolver = new Resolver();
  /** The addresses that the command's own processes listen on. */
  readonly #served = new Set<string>();

  /** `onMessage` is given every path that is looked up, and tells whether it was a message for the tracer. */
  constructor(readonly onMessage: (id: number, path: string) => boolean) {}

  /** Throws `Unobservable` at a call that cannot work under the tracer, or whose effects it would miss. */
  enter(tracee: Tracee, journals: Journals): Sequel | void {
    if (tracee.architecture !== X86_64) throw new Unobservable("starts a 32-bit program");
    const call: Call | undefined = CALLS[tracee.call];
    switch (call?.does) {
      case "open":
        return this.#open(tracee, journals, call);
      case "look": {
        const path = tracee.path(call.at);
        if (path === undefined || this.onMessage(tracee.id, path)) return;
        const follows = call.follows && !(call.flags && tracee.integer(call.flags) & AT_SYMLINK_NOFOLLOW);
        return use(journals, this.#find(journals, path, follows), "isLookedUp");
      }
      case "list":
        return use(journals, this.#find(journals, tracee.opened(tracee.integer(0)), true), "isListed");
      case "run":
        return this.#run(tracee, journals, tracee.path(call.at));
      case "make":
      case "remove":
      case "edit": {
        const place = this.#find(journals, tracee.path(call.at), call.does === "edit");
        if (!place || (place.kind === "absent") !== (call.does === "make")) return; // It will fail.
        const how = call.does === "make" ? "replace" : call.does;
        return (hasFailed) => hasFailed || this.#write(journals, place, how);
      }
      case "rename":
      case "link":
        return this.#move(tracee, journals, call);
      case "bind":
      case "connect":
        return this.#socket(tracee, journals, call.does);
      case "ring":
        // What goes through a ring passes no filter. libuv asks for one at every start, and does as well without.
        this.hasRefusedRing ||= !/libuv|\/(node|nodejs|electron|cmake|ctest)$/m.test(readProc(tracee.id, "maps"));
        return tracee.refuse();
      case "escape":
        throw new Unobservable(call.how);
    }
  }

  /** Like `enter`, but only for messages. */
  overhear(tracee: Tracee): void {
    const call: Call | undefined = CALLS[tracee.call];
    if (call?.does === "look") this.onMessage(tracee.id, tracee.path(call.at) ?? "");
  }

  /** After `exec`. For a script, this is where its interpreter becomes known. */
  started(id: number, journals: Journals): void {
    const place = this.#find(journals, readLink(`/proc/${id}/exe`), false);
    if (place?.kind === "file") addProgram(journals, place, place.path);
  }

  #find(journals: Journals, path: string | undefined, follows: boolean): Place | undefined {
    if (path === undefined) return;
    const place = this.#resolver.resolve(path, follows);
    for (const path of place.links) if (!UNREAL.test(path)) use(journals, { path, kind: "link" }, "isLookedUp");
    return UNREAL.test(place.path) ? undefined : place;
  }

  #write(journals: Journals, spot: Spot, how: Write): void {
    if (spot.kind === "folder" || spot.kind === "link") this.#resolver.forget();
    for (const journal of journals) journal.write(spot, how);
  }

  #open(tracee: Tracee, journals: Journals, call: Call & { does: "open" }): Sequel | void {
    let flags = O.CREAT | O.WRONLY | O.TRUNC;
    if (call.flags) flags = tracee.integer(call.flags);
    else if (call.how) flags = new Int32Array(tracee.bytes(call.how, 4)?.buffer ?? new ArrayBuffer(4))[0]!;
    const mustBeNew = (flags & O.CREAT) > 0 && (flags & O.EXCL) > 0;
    const place = this.#find(journals, tracee.path(call.at), !(flags & O.NOFOLLOW || mustBeNew));
    if (!place) return;
    const isFile = place.kind === "file";
    if (flags & O.PATH || (isFile ? mustBeNew : place.kind !== "absent" || !(flags & O.CREAT))) {
      return use(journals, place, "isLookedUp");
    }
    if (isFile && !(flags & (O.ACCESS | O.TRUNC))) return use(journals, place, "isRead");
    return (hasFailed) => {
      if (hasFailed) return use(journals, place, "isLookedUp");
      if (isFile && !(flags & (O.WRONLY | O.TRUNC))) use(journals, place, "isRead");
      this.#write(journals, place, flags & O.TRUNC ? "replace" : "edit");
    };
  }

  #run(tracee: Tracee, journals: Journals, path: string | undefined): void {
    const place = this.#find(journals, path, true);
    if (place?.kind !== "file" || !(modeOf(place.path) & 0o111)) return use(journals, place, "isLookedUp");
    if (gainsRights(tracee, place.path)) throw new Unobservable(`starts ${place.path}, which has rights of its own`);
    addProgram(journals, place, path!.startsWith("/proc/") || /\/\.?\.?\//.test(path!) ? place.path : path!);
  }

  #move(tracee: Tracee, journals: Journals, call: Call & { does: "rename" | "link" }): Sequel | void {
    const from = this.#find(journals, tracee.path(call.from), false);
    const to = this.#find(journals, tracee.path(call.at), false);
    const isExchange = call.flags !== undefined && (tracee.integer(call.flags) & RENAME_EXCHANGE) > 0;
    return (hasFailed) => {
      if (hasFailed) return use(journals, from, "isLookedUp");
      if (!to || from?.path === to.path) return;
      const moves: [from: Spot | undefined, to: Spot][] = [[from, to]];
      if (isExchange && from) moves.push([to, from]);
      for (const [source, target] of [...moves]) {
        if (source?.kind !== "folder") continue;
        for (const [name, kind] of namesUnder(target.path)) {
          moves.push([{ path: source.path + name, kind }, { path: target.path + name, kind: "absent" }]);
        }
      }
      for (const [source, target] of call.does === "rename" ? moves : []) {
        if (source) { for (const journal of journals) journal.move(source, target); }
      }
      for (const [source] of moves) use(journals, source, source?.kind === "file" ? "isRead" : "isLookedUp");
      for (const [source] of moves) if (source && call.does === "rename") this.#write(journals, source, "remove");
      for (const [, target] of moves) this.#write(journals, target, "replace");
    };
  }

  #socket(tracee: Tracee, journals: Journals, does: "bind" | "connect"): Sequel | void {
    const address = tracee.bytes(1, tracee.integer(2));
    if (!address || address.length < 4) return;
    let name = "port"; // Which one a server is given cannot be told from its call.
    if (address[0] === AF_UNIX && address[2] === 0) name = address.toHex();
    else if (address[0] === AF_UNIX) {
      const end = address.indexOf(0, 2);
      name = tracee.absolute(decodePath(address.subarray(2, end < 0 ? undefined : end))) ?? "";
      if (SYSTEM_SOCKETS.test(name) || (does === "connect" && kindOf(name) === "absent")) return;
    } else if (does === "connect") {
      const isLoopback = address[0] === AF_INET
        ? address[4] === 127
        : address[0] === AF_INET6 && /^0{31}1$|^0{20}ffff7f/.test(address.subarray(8, 24).toHex());
      const port = address[2]! << 8 | address[3]!;
      if (!isLoopback || port === 0 || port === 53) return;
    } else if (address[0] !== AF_INET && address[0] !== AF_INET6) return;
    if (does === "bind") this.#served.add(name);
    else if (!this.#served.has(name)) { for (const journal of journals) journal.note(["server"]); }
  }
}

function use(journals: Journals, spot: Spot | undefined, how: Use): void {
  if (spot) { for (const journal of journals) journal.use(spot, how); }
}

function addProgram(journals: Journals, place: Place, name: string): void {
  use(journals, place, "isRead");
  for (const journal of journals) journal.note(["program", name]);
}
