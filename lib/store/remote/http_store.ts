// A shared cache on a server that speaks Bazel's HTTP protocol.
import { createReadStream } from "node:fs";
import http from "node:http";
import { encode } from "../../util/bytes.ts";
import { FlowError, messageOf } from "../../util/errors.ts";
import { Limiter } from "../../util/limiter.ts";
import { addSecret, addUrlSecret } from "../../util/secrets.ts";
import { type Body, type OnChunk, Refused, type SharedStore } from "./shared_store.ts";

interface Exchange {
  readonly method: "GET" | "HEAD" | "PUT";
  readonly body?: Body;
  readonly onChunk?: OnChunk;
}

const PARALLEL_REQUESTS = 16;
const MOST_REDIRECTS = 5;
const DEFAULT_TIMEOUT_SECONDS = 5;
/** A transfer that falls behind this rate by more than the timeout is given up. */
const SLOWEST_BYTES_PER_MS = 50;
/** So many answers in a row that took a third of the timeout show a server that costs more than it saves. */
const SLOW_ANSWERS_BORNE = 2 * PARALLEL_REQUESTS;

// Statuses and retries are Bazel's. nginx's WebDAV answers 204 both for what it lacks and for what it has replaced.
const ABSENT = [204, 404];
const STORED = [200, 201, 202, 204];
const PASSING = [500, 502, 503, 504];
const FORBIDDEN = [401, 403, 405];
const REDIRECTS = [301, 302, 303, 307, 308];
const MOST_RETRIES = 5;
const FIRST_PAUSE_MS = 100;

class TooSlow extends Error {
  override message = "is too slow";
}

/** As when a server closes a kept connection just as it is used again. */
function isBrokenConnection(error: unknown): boolean {
  return ["ECONNRESET", "EPIPE", "ETIMEDOUT"].includes((error as { code?: string }).code ?? "");
}

/** Gives a sink for each try at one download. Each passes over the bytes that the earlier ones have delivered. */
function resuming(onChunk: OnChunk): () => OnChunk {
  let delivered = 0;
  return () => {
    let seen = 0;
    return (bytes) => {
      const fresh = bytes.subarray(Math.max(0, delivered - seen));
      seen += bytes.length;
      delivered += fresh.length;
      if (fresh.length > 0) return onChunk(fresh);
    };
  };
}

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

/** It uses node:http, since `fetch` sends no Content-Length with a stream. */
export class HttpStore implements SharedStore {
  readonly url: URL;
  readonly #authorization: string | undefined;
  readonly #timeout = (Number(Deno.env.get("FLOW_REMOTE_CACHE_TIMEOUT")) || DEFAULT_TIMEOUT_SECONDS) * 1000;
  readonly #limiter = new Limiter(PARALLEL_REQUESTS);
  readonly #agents = new Map<string, http.Agent>();
  readonly #active = new Set<(reason: Error) => void>();
  /** Once a request has used up its retries, its kind gets none until one succeeds: a sick server costs one wait. */
  readonly #health = { GET: { successes: 0, isWorthRetrying: true }, PUT: { successes: 0, isWorthRetrying: true } };
  #knowsHead = true;
  #slowAnswers = 0;
  isClosed = false;

  constructor(address: string) {
    addUrlSecret(address);
    const url = URL.parse(address);
    if (!url || !/^https?:$/.test(url.protocol)) {
      throw new FlowError(
        "the remote cache must be an http://, https:// or file: URL\nFor a folder, write file:///its/path.",
      );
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
    request.on("error", failed.reject);
    // Patience is counted in ticks, so that a blocked event loop is not held against the server.
    const tick = this.#timeout / 20;
    let [patience, ticks] = [this.#timeout, 0];
    const onProgress = ({ length }: { length: number }) =>
      patience = Math.min(this.#timeout, patience + length / SLOWEST_BYTES_PER_MS);
    const timer = setInterval(() => (ticks++, (patience -= tick) < 0 && fail(new TooSlow())), tick);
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
      const outcome = await Promise.race([answering, failed.promise]);
      // A refusal may come before the body is sent, and leaves the connection of no use.
      if (!request.writableEnded) request.destroy();
      return outcome;
    } catch (error) {
      request.destroy();
      throw error;
    } finally {
      clearInterval(timer);
      source?.destroy();
      this.#active.delete(fail);
    }
  }

  /** The status at the end of any redirects. */
  async #follow(path: string, exchange: Exchange): Promise<number> {
    let url = new URL(path, this.url);
    for (let redirects = 0; redirects <= MOST_REDIRECTS; redirects++) {
      const { status, location } = await this.#send(url, exchange);
      if (!REDIRECTS.includes(status) || !location) return status;
      url = new URL(location, url);
    }
    throw new Error("redirects in a loop");
  }

  /** Gives one of the `expected` statuses, after as many tries as the trouble deserves. */
  #exchange(
    path: string,
    exchange: Exchange & { method: "GET" | "PUT" },
    expected: readonly number[],
  ): Promise<number> {
    const { method } = exchange;
    const health = this.#health[method];
    return this.#limiter.run(async () => {
      const sinkForTry = exchange.onChunk && resuming(exchange.onChunk);
      for (let retries = 0;; retries++) {
        const successes = health.successes;
        let refusal: Refused;
        try {
          const status = await this.#follow(path, { ...exchange, onChunk: sinkForTry?.() });
          if (expected.includes(status)) {
            health.successes++;
            health.isWorthRetrying = true;
            return status;
          }
          const message = `answered ${method} with ${status} ${http.STATUS_CODES[status] ?? ""}`.trim();
          refusal = new Refused(message, FORBIDDEN.includes(status));
          if (!PASSING.includes(status)) throw refusal;
        } catch (error) {
          // One transfer that stalls while others succeed says little of the server.
          const isPassing = error instanceof TooSlow ? health.successes > successes : isBrokenConnection(error);
          if (!isPassing || this.isClosed) throw error;
          refusal = new Refused(`broke off a ${method} (${messageOf(error)})`);
        }
        if (retries === MOST_RETRIES) health.isWorthRetrying = false;
        if (!health.isWorthRetrying) throw refusal;
        await this.#pause(FIRST_PAUSE_MS * 2 ** retries * (0.9 + Math.random() / 5));
      }
    });
  }

  #pause(milliseconds: number): Promise<void> {
    return new Promise((resolve) => {
      const end = () => (clearTimeout(timer), this.#active.delete(end), resolve());
      const timer = setTimeout(end, milliseconds);
      this.#active.add(end);
    });
  }

  async get(path: string, onChunk: OnChunk): Promise<boolean> {
    return await this.#exchange(path, { method: "GET", onChunk }, [200, ...ABSENT]) === 200;
  }

  /** HEAD is no part of Bazel's protocol. A server that does not know it is not asked again. */
  has(path: string): Promise<boolean> {
    return this.#limiter.run(async () => {
      if (!this.#knowsHead) return false;
      const status = await this.#follow(path, { method: "HEAD" }).catch(() => 0);
      if (![200, ...ABSENT, ...PASSING].includes(status)) this.#knowsHead = false;
      return status === 200;
    });
  }

  async put(path: string, body: Body): Promise<void> {
    await this.#exchange(path, { method: "PUT", body }, STORED);
  }

  close(): void {
    this.isClosed = true;
    for (const fail of this.#active) fail(new Error("is closed"));
    for (const agent of this.#agents.values()) agent.destroy();
  }
}
