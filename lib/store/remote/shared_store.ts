// What the remote cache needs of the place that holds it: a server, or a folder.

/** Bytes, or a file of known size. */
export type Body = Uint8Array | { readonly path: string; readonly size: number };

export type OnChunk = (bytes: Uint8Array) => void | Promise<void>;

/** One request has failed, and others may well succeed. Any other error means that the store is out of reach. */
export class Refused extends Error {
  /** `isForbidden`: the cause is who asks, and not what was asked. */
  constructor(message: string, readonly isForbidden = false) {
    super(message);
  }
}

/** Paths are `ac/<sha256>` for entries and `cas/<sha256>` for blobs. */
export interface SharedStore {
  /** Without credentials, for messages. */
  readonly url: URL;
  readonly isClosed: boolean;
  /** False if it is not there. */
  get(path: string, onChunk: OnChunk): Promise<boolean>;
  /** Only saves an upload, so it is false when in doubt. */
  has(path: string): Promise<boolean>;
  put(path: string, body: Body): Promise<void>;
  /** Ends every transfer, and refuses new ones. */
  close(): void;
}
