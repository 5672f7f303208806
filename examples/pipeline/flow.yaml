parameters: { currency: EUR }
groups:
  extract: { module: tasks/extract.ts, parameters: { limit: 1000 }, tags: [nightly] }
profiles:
  dev: { parameters: { limit: 2, folder: out/dev } }
  prod: { parameters: { folder: out/prod } }
default_profile: dev
