// Real tools, each from a buildfile that declares nothing but its outputs.
import { assert, assertEquals } from "@std/assert";
import { lacks, Project, test } from "./support/project.ts";

const NPM = "npm install --prefer-offline --no-audit --no-fund --silent";
const VERSIONS = { typescript: "5.9.3", vite: "8.4.5", vitest: "4.1.12", esbuild: "0.28.2", pnpm: "10.18.0" };

function manifest(tools, more = {}) {
  const devDependencies = Object.fromEntries(tools.map((name) => [name, VERSIONS[name]]));
  return JSON.stringify({ name: "app", private: true, type: "module", devDependencies, ...more });
}

/** `edited` holds the number 111, which must show in what the tool makes. It is never named by the command. */
function tryTool(name, { command, outputs, files, edited, install = "", needs = [], env = {} }) {
  test(`${name} is right with only its outputs declared`, async (p) => {
    const checkOut = async (project, number) => {
      Object.assign(project.env, env, { PYTHONDONTWRITEBYTECODE: undefined });
      project.build(`sh\`${command}\`.outputs(${JSON.stringify(outputs)}).alias("it");`, { ...files, "NOTES.md": "" });
      project.edit(edited, "111", number);
      await project.shell(install || ":");
    };
    const made = (project) => project.shell(`find ${outputs.join(" ")} -type f | sort | xargs cksum`);
    const goes = async (project, status, flags = "") => {
      const { statuses, err } = await project.run(flags);
      assertEquals(statuses, { it: status }, status === "ran" ? err : (await project.flow("log")).all);
      lacks(err, "warning");
      return await made(project);
    };
    const shared = `--remote-cache file:${p.home}/shared`;

    await checkOut(p, "111");
    const first = await goes(p, "ran");
    await goes(p, "fresh");
    p.write({ "NOTES.md": "unrelated" });
    await goes(p, "fresh");
    p.edit(edited, "111", "2222");
    const second = await goes(p, "ran", shared);
    assert(second !== first);
    await goes(p, "fresh");
    p.edit(edited, "2222", "111");
    assertEquals(await goes(p, "restored"), first);

    await using other = new Project();
    await checkOut(other, "2222");
    assertEquals(await goes(other, "restored", shared), second);

    // In the same folder, since some tools put its path in what they make.
    await p.shell("find . -mindepth 1 -delete");
    await checkOut(p, "2222");
    assertEquals(await goes(p, "ran"), second, "a clean build gives something else");
  }, { needs });
}

const SOURCES = {
  "src/main.ts": 'import { n } from "./n.ts";\nconsole.log(n);\n',
  "src/n.ts": "export const n = 111;\n",
};
const SCRIPTS = { files: SOURCES, edited: "src/n.ts", outputs: ["dist/"], install: NPM, needs: ["npm"] };

function tsconfig(options) {
  const always = { module: "nodenext", rootDir: "src", outDir: "dist", rewriteRelativeImportExtensions: true };
  return JSON.stringify({
    compilerOptions: { ...always, skipLibCheck: true, types: [], ...options },
    include: ["src"],
  });
}

tryTool("a Python script", {
  command: "python3 tools/gen.py",
  outputs: ["gen/"],
  files: { "tools/gen.py": "from lib import n\nopen('gen/n', 'w').write(str(n.N))", "tools/lib/n.py": "N = 111" },
  edited: "tools/lib/n.py",
  needs: ["python3"],
});

for (const [command, options] of [["tsc", {}], ["tsc -b", { composite: true }]]) {
  const files = { ...SOURCES, "package.json": manifest(["typescript"]), "tsconfig.json": tsconfig(options) };
  tryTool(command, { ...SCRIPTS, command, files });
}

tryTool("vite, through npm run", {
  ...SCRIPTS,
  command: "npm run build",
  files: {
    ...SOURCES,
    "package.json": manifest(["vite"], { scripts: { build: "vite build" } }),
    "vite.config.js": "export default {};",
    "index.html": '<script type="module" src="/src/main.ts"></script>',
  },
});

tryTool("vitest", {
  ...SCRIPTS,
  command: "vitest run",
  files: {
    ...SOURCES,
    "package.json": manifest(["vitest"]),
    "src/n.test.ts":
      `import { writeFileSync } from "node:fs"; import { test } from "vitest"; import { n } from "./n.ts";
      test("n", () => writeFileSync("dist/n", String(n)));`,
  },
});

tryTool("esbuild, through pnpm in a workspace", {
  command: "../tools/node_modules/.bin/pnpm --filter app run build",
  outputs: ["packages/app/dist/"],
  files: {
    "../tools/package.json": manifest(["pnpm"]),
    "package.json": "{}",
    "pnpm-workspace.yaml": "packages: [packages/*]\nignoredBuiltDependencies: [esbuild]\n",
    "packages/n/package.json": JSON.stringify({ name: "n", version: "1.0.0", main: "n.js" }),
    "packages/n/n.js": "export const n = 111;",
    "packages/app/main.js": 'import { n } from "n"; console.log(n);',
    "packages/app/package.json": manifest(["esbuild"], {
      dependencies: { n: "workspace:*" },
      scripts: { build: "esbuild main.js --bundle --outdir=dist" },
    }),
  },
  edited: "packages/n/n.js",
  install: `(cd ../tools; ${NPM}); ../tools/node_modules/.bin/pnpm install --silent --prefer-offline`,
  needs: ["npm"],
});

tryTool("deno bundle", { ...SCRIPTS, command: "deno bundle src/main.ts -o dist/main.js", install: "", needs: [] });

const C = {
  outputs: ["app"],
  files: { "main.c": '#include "n.h"\nint main() { return N; }', "n.h": "#define N 111\n" },
  edited: "n.h",
  needs: ["cc", "make"],
};

tryTool("gcc without a depfile", { ...C, command: "cc main.c -o app" });

tryTool("make", {
  ...C,
  command: "make",
  files: { ...C.files, Makefile: "app: main.o\n\tcc main.o -o app\nmain.o: main.c n.h\n\tcc -c main.c\n" },
});

tryTool("go build", {
  command: "go build -o app",
  outputs: ["app"],
  files: {
    "go.mod": "module app\n",
    "main.go": 'package main\nimport "app/n"\nfunc main() { println(n.N) }',
    "n/n.go": "package n\nconst N = 111",
  },
  edited: "n/n.go",
  needs: ["go"],
});

tryTool("cargo", {
  command: "cargo build --offline --release",
  outputs: ["target/release/app"],
  files: {
    "Cargo.toml": '[package]\nname = "app"\nversion = "0.1.0"\nedition = "2021"\n',
    "src/main.rs": 'mod n;\nfn main() { println!("{}", n::N); }',
    "src/n.rs": "pub const N: i32 = 111;",
  },
  edited: "src/n.rs",
  needs: ["cargo"],
});
