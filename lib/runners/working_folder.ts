// All function steps share the process's working folder, so one that changes it has it to itself until it ends.

/** A call into a step's code. */
export interface Tenant {
  /** The call around it, for a run inside a step. */
  readonly outer: Tenant | undefined;
  warn(message: string): void;
}

const atWork = new Set<Tenant>();
let moved: { by: Tenant; home: string; back: PromiseWithResolvers<void> } | undefined;

function isInside(tenant: Tenant | undefined, other: Tenant): boolean {
  return tenant !== undefined && (tenant === other || isInside(tenant.outer, other));
}

/** To be called before a step changes the folder. */
export function noteMove(tenant: Tenant): void {
  if (!atWork.has(tenant)) return;
  moved ??= { by: tenant, home: Deno.cwd(), back: Promise.withResolvers() };
  if (atWork.values().every((other) => isInside(tenant, other))) return;
  tenant.warn("it changes the working folder under other function steps. Build its paths from ctx.root instead.");
}

/** Waits until the folder is what it was, and puts it back afterwards. */
export async function enterFolder(tenant: Tenant): Promise<Disposable> {
  while (moved && !isInside(tenant, moved.by)) await moved.back.promise;
  atWork.add(tenant);
  return {
    [Symbol.dispose]() {
      atWork.delete(tenant);
      if (moved?.by !== tenant) return;
      const { home, back } = moved;
      moved = undefined;
      back.resolve();
      Deno.chdir(home);
    },
  };
}
