// A local socket for talking to one child, which leaves its standard streams free.

/** A socket's path can be about 100 bytes long. */
const LONGEST_TEMPORARY_FOLDER = 60;

export interface PrivateSocket {
  readonly path: string;
  /** Gives the first connection, or undefined if `ended` settles first. The path is gone afterwards. */
  acceptOnce(ended: Promise<unknown>): Promise<Deno.Conn | undefined>;
}

/** It lies in a new folder that only this user can enter. */
export function openPrivateSocket(): PrivateSocket {
  const dir = (Deno.env.get("TMPDIR")?.length ?? 0) > LONGEST_TEMPORARY_FOLDER ? "/tmp" : undefined;
  const folder = Deno.makeTempDirSync({ dir, prefix: "flow-" });
  const listener = Deno.listen({ transport: "unix", path: `${folder}/socket` });
  return {
    path: listener.addr.path,
    acceptOnce: (ended) =>
      Promise.race([listener.accept(), ended.then(() => undefined)]).finally(() => {
        listener.close();
        Deno.removeSync(folder, { recursive: true });
      }),
  };
}
