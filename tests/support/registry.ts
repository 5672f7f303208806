// JSR, npm and a plain web server in one, on loopback.
import { createHash } from "node:crypto";

const digest = (algorithm, content, form) => createHash(algorithm).update(content).digest(form);

export class Registry {
  /** Text, bytes, or a function that gives the response. */
  files = {};
  #server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
    const { pathname, search } = new URL(request.url);
    const file = this.files[decodeURIComponent(pathname) + search];
    if (typeof file === "function") return file();
    const type = pathname.endsWith(".ts") ? "application/typescript" : "application/json";
    return new Response(file, { status: file === undefined ? 404 : 200, headers: { "content-type": type } });
  });
  url = `http://127.0.0.1:${this.#server.addr.port}`;

  /** The project's processes use this registry, and a cache of their own. */
  constructor(p) {
    Object.assign(p.env, { JSR_URL: this.url, NPM_CONFIG_REGISTRY: `${this.url}/npm/`, DENO_DIR: `${p.home}/deno` });
  }

  #addVersion(path, version, details, more = {}) {
    const versions = { ...JSON.parse(this.files[path] ?? "{}").versions, [version]: details };
    this.files[path] = JSON.stringify({ ...more, versions });
  }

  /** `mod.ts` is the main entry, and each other module is exported by its name. */
  jsr(name, version, modules) {
    const [manifest, exports] = [{}, {}];
    for (const [file, text] of Object.entries(modules)) {
      this.files[`/${name}/${version}/${file}`] = text;
      manifest[`/${file}`] = { size: text.length, checksum: `sha256-${digest("sha256", text, "hex")}` };
      exports[file === "mod.ts" ? "." : `./${file.replace(/\.ts$/, "")}`] = `./${file}`;
    }
    this.files[`/${name}/${version}_meta.json`] = JSON.stringify({ manifest, exports });
    this.#addVersion(`/${name}/meta.json`, version, {});
  }

  npm(name, version, code) {
    const folder = Deno.makeTempDirSync();
    Deno.mkdirSync(`${folder}/package`);
    Deno.writeTextFileSync(`${folder}/package/package.json`, JSON.stringify({ name, version, type: "module" }));
    Deno.writeTextFileSync(`${folder}/package/index.js`, code);
    const { stdout } = new Deno.Command("tar", { args: ["-czf", "-", "package"], cwd: folder }).outputSync();
    Deno.removeSync(folder, { recursive: true });
    const path = `/npm/${name}-${version}.tgz`;
    this.files[path] = stdout;
    const dist = { tarball: this.url + path, integrity: `sha512-${digest("sha512", stdout, "base64")}` };
    this.#addVersion(`/npm/${name}`, version, { name, version, dist }, { name, "dist-tags": { latest: version } });
  }

  async [Symbol.asyncDispose]() {
    await this.#server.shutdown();
  }
}
