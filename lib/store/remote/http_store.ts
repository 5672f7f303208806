import { createReadStream } from "node:fs";
import http from "node:http";
import { encode } from "../../util/bytes.ts";
import { FlowError } from "../../util/errors.ts";
import { Limiter } from "../../util/limiter.ts";
import { addSecret, addUrlSecret } from "../../util/secrets.ts";

/** Bytes, or a file of known size. */
export type Body = Uint8Array | { readonly path: string; readonly size: number };

interface Exchange {
  readonly method: "GET" | "HEAD" | "PUT";
  readonly body?: Body;
  readonly onChunk?: (bytes: Uint8Array) => void | Promise<void>;
}

const PARALLEL_REQUESTS = 16;
const MOST_REDIRECTS = 5;
const DEFAULT_TIMEOUT_SECONDS = 5;
/** A transfer that falls behind this rate by more than the timeout is given up. */
const SLOWEST_BYTES_PER_MS = 50;
/** So many answers in a row that took a third of the timeout show a server that costs more than it saves. */
const SLOW_ANSWERS_BORNE = 2 * PARALLEL_REQUESTS;

function authorizationFor(url: URL): string | undefined {
  const token = Deno.env.get("FLOW_REMOTE_CACHE_TOKEN")?.trim();
  const user = Deno.env.get("FLOW_REMOTE_CACHE_USER") || decodeURIComponent(url.username);
  const password = Deno.env.get("FLOW_REMOTE_CACHE_PASSWORD") || decodeURIComponent(url.password);
  const credentials = token || (user && encode(`${user}:${password}`).toBase64());
  if (!credentials) return undefined;
  [credentials, password].forEach(addSecret);
  if (!/^[\x21-\x7e]+$/.test(credentials)) {
    throw new FlowError("FLOW_REMOTE_CACHE_TOKEN holds a character that no token has");
  }
  return `${token ? "Bearer" : "Basic"} ${credentials}`;
}

/** GET, HEAD and PUT on an HTTP server. It uses node:http, since `fetch` sends no Content-Length with a stream. */
export class HttpStore {
  /** Without credentials, for messages. */
  readonly url: URL;
  readonly #authorization: string | undefined;
  readonly #timeout = (Number(Deno.env.get("FLOW_REMOTE_CACHE_TIMEOUT")) || DEFAULT_TIMEOUT_SECONDS) * 1000;
  readonly #limiter = new Limiter(PARALLEL_REQUESTS);
  readonly #agents = new Map<string, http.Agent>();
  readonly #active = new Set<(reason: Error) => void>();
  #slowAnswers = 0;
  isClosed = false;

  constructor(address: string) {
    addUrlSecret(address);
    const url = URL.parse(address);
    if (!url || !/^https?:$/.test(url.protocol)) {
      throw new FlowError("the remote cache must be an http:// or https:// URL");
    }
    this.#authorization = authorizationFor(url);
    this.url = new URL(url.pathname.replace(/\/*$/, "/"), url.origin);
  }

  /** Gives the status, and where to go next for a redirect. */
  async #send(url: URL, { method, body, onChunk }: Exchange): Promise<{ status: number; location?: string }> {
    const client = url.protocol === "https:" ? (await import("node:https")).default : http;
    if (this.isClosed) throw new Error("is closed");
    if (!this.#agents.has(url.protocol)) this.#agents.set(url.protocol, new client.Agent({ keepAlive: true }));
    const headers: Record<string, string> = {};
    if (this.#authorization && url.origin === this.url.origin) headers.authorization = this.#authorization;
    if (body) headers["content-length"] = String("path" in body ? body.size : body.length);
    const request = client.request(url, { method, headers, agent: this.#agents.get(url.protocol) });

    const failed = Promise.withResolvers<never>();
    const fail = (reason: Error) => (failed.reject(reason), request.destroy());
    request.on("error", (error) => failed.reject(Object.assign(error, { wasReused: request.reusedSocket })));
    // Patience is counted in ticks, so that a blocked event loop is not held against the server.
    const tick = this.#timeout / 20;
    let [patience, ticks] = [this.#timeout, 0];
    const onProgress = ({ length }: { length: number }) =>
      patience = Math.min(this.#timeout, patience + length / SLOWEST_BYTES_PER_MS);
    const timer = setInterval(() => (ticks++, (patience -= tick) < 0 && fail(new Error("is too slow"))), tick);
    const answer = async () => {
      const response = await new Promise<http.IncomingMessage>((resolve) => request.on("response", resolve));
      if (!body) this.#slowAnswers = ticks * tick > this.#timeout / 3 ? this.#slowAnswers + 1 : 0;
      if (this.#slowAnswers >= SLOW_ANSWERS_BORNE) throw new Error("is too slow");
      for await (const chunk of response) {
        if (response.statusCode !== 200 || !onChunk) continue;
        onProgress(chunk);
        await onChunk(chunk);
      }
      return { status: response.statusCode!, location: response.headers.location };
    };
    this.#active.add(fail);
    const source = body && "path" in body ? createReadStream(body.path) : undefined;
    try {
      const answering = answer();
      if (source) source.on("error", fail).on("data", onProgress).pipe(request);
      else request.end(body);
      if (body instanceof Uint8Array) patience += body.length / SLOWEST_BYTES_PER_MS / 10;
      return await Promise.race([answering, failed.promise]);
    } catch (error) {
      request.destroy();
      throw error;
    } finally {
      clearInterval(timer);
      source?.destroy();
      this.#active.delete(fail);
    }
  }

  /** False for 404. Any other answer but success is an error. */
  #exchange(path: string, exchange: Exchange): Promise<boolean> {
    return this.#limiter.run(async () => {
      let url = new URL(path, this.url);
      let hasReceived = false;
      const onChunk = exchange.onChunk && ((bytes: Uint8Array) => (hasReceived = true, exchange.onChunk!(bytes)));
      for (let redirects = 0; redirects <= MOST_REDIRECTS;) {
        // A server may close a kept connection just as it is used again.
        const answer = await this.#send(url, { ...exchange, onChunk }).catch((error) => {
          if (!error.wasReused || hasReceived || this.isClosed) throw error;
        });
        if (!answer) continue;
        const { status, location } = answer;
        if (status === 200 || (exchange.body && status > 200 && status < 300)) return true;
        if (status === 404 && !exchange.body) return false;
        if (![301, 302, 303, 307, 308].includes(status) || !location) {
          throw new Error(`answered ${exchange.method} with ${status} ${http.STATUS_CODES[status] ?? ""}`.trim());
        }
        url = new URL(location, url);
        redirects++;
      }
      throw new Error("redirects in a loop");
    });
  }

  get(path: string, onChunk: NonNullable<Exchange["onChunk"]>): Promise<boolean> {
    return this.#exchange(path, { method: "GET", onChunk });
  }

  has(path: string): Promise<boolean> {
    return this.#exchange(path, { method: "HEAD" });
  }

  async put(path: string, body: Body): Promise<void> {
    await this.#exchange(path, { method: "PUT", body });
  }

  /** Ends every transfer, and refuses new ones. */
  close(): void {
    this.isClosed = true;
    for (const fail of this.#active) fail(new Error("is closed"));
    for (const agent of this.#agents.values()) agent.destroy();
  }
}
